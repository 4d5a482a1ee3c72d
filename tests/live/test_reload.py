import time

from ..support.servers import eventually, fetch
from .conftest import traffic

# Its first half alone is valid, and would open the route that both whole versions keep shut.
VERSION = """
routes: {{/probe: {name}, /vault: vault}}
roles:
  a: {{permissions: {{{name}: read, vault: read}}}}
  b: {{permissions: {{vault: deny}}}}
default_roles: b
"""
ANSWERS = {"old": [True, False], "new": [False, True]}


def in_force_everywhere(port, name):
    seen = set()

    def in_both_workers():
        answer = fetch(port, "/probe", "a").json
        if answer["can"] == ANSWERS[name]:
            seen.add(answer["pid"])
        return len(seen) == 2

    eventually(in_both_workers, seconds=60)


def test_under_traffic_every_answer_is_right_for_the_old_policy_or_the_new(server, serve, tmp_path):
    file, draft = tmp_path / "roles.yaml", tmp_path / "draft"
    file.write_text(VERSION.format(name="old"))
    port = serve(server, workers=2, pace=(0.005, 0.02))

    def request():
        probe = fetch(port, "/probe", "a")
        return probe.status, tuple(probe.json.get("can", ())), fetch(port, "/vault", "a").status

    with traffic(request) as results:
        for round in range(50):
            name = ("new", "old")[round % 2]
            text = VERSION.format(name=name)
            draft.write_text("roles: [")
            draft.replace(file)
            time.sleep(0.05)
            if round % 5:
                draft.write_text(text)
                draft.replace(file)
            else:
                with file.open("w") as writer:
                    writer.write(text[: text.index("default_roles")])
                    writer.flush()
                    time.sleep(0.1)
                    writer.write(text[text.index("default_roles") :])
            in_force_everywhere(port, name)
    assert set(results) == {(200, tuple(answer), 403) for answer in ANSWERS.values()}
