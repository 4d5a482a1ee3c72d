"""`rbac diff` and `rbac matrix`, as whole commands, on 10,000 rules and 316 routes; and who-can, in the API."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rbac_middleware.adapters.wsgi import WSGIMiddleware
from werkzeug.test import Client

from rbac_middleware import Guard, Subject, parse_policy
from rbac_middleware.admin import Store
from rbac_middleware.admin.store import database
from rbac_middleware.admin.store.entries import Key
from rbac_middleware.admin.store.sign_ins import SignIns

METHODS = ("GET", "POST", "PUT", "DELETE")
USERS, ROLES = 100_000, 500


def role_file(actions: str) -> str:
    def rules(role: int) -> str:
        lines = [f"app/kind{(role + n) % 79}/item{role}: [{actions}]" for n in range(6)]
        lines += [f"app/kind{(role + n) % 79}: read" for n in range(7, 10)]
        return "".join(f"      {line}\n" for line in [f"app/kind{role % 79}/prod-*: deny delete", *lines])

    roles = "".join(f"  role{role}:\n    permissions:\n{rules(role)}" for role in range(1000))
    routes = "".join(f"  {method} /kind{n}/{{id}}: app/kind{n}/{{id}}\n" for n in range(79) for method in METHODS)
    return f"roles:\n{roles}routes:\n{routes}"


def timed(folder: str, *arguments: str) -> tuple[float, dict]:
    command = [sys.executable, "-c", "from rbac_middleware.cli.main import rbac; rbac()", *arguments, "--json"]
    start = time.perf_counter()
    output = subprocess.run(command, cwd=folder, capture_output=True, timeout=600).stdout
    return time.perf_counter() - start, json.loads(output)


def who_can(folder: str) -> None:
    """Each user has its own three roles, so that few are alike, and has signed in with a fourth."""
    rules = [
        {
            "app/vault": "deny delete",
            f"app/area{n}": "all",
            "app/wiki": "read",
            f"app/vault/{n}": "read",
            "app/safe": "delete",
        }
        for n in range(ROLES)
    ]
    roles = {f"role{n}": {"permissions": each} for n, each in enumerate(rules)}
    roles |= {"auditor": {"permissions": {"rbac": "read"}}, "everyone": {"permissions": {"app/safe": "deny delete"}}}
    users = {
        Key("", "users", f"user{n}"): {"roles": [*{f"role{each % ROLES}": 0 for each in (n, n // ROLES, n // 7)}]}
        for n in range(USERS)
    }
    url = f"sqlite:///{folder}/rbac.db"
    store = Store(url)
    with database.Database(url).writing() as connection:
        database.write(connection, {}, database.numbered(database.Position(), users), database.Author("benchmark"))
    sign_ins = SignIns(database.Database(url))
    for start in range(0, USERS, 5000):
        for n in range(start, start + 5000):
            sign_ins.add("", Subject(f"user{n}", [f"role{n // 3 % ROLES}"]))
        sign_ins.flush()
    policy = parse_policy({"products": ["app"], "roles": roles, "default_roles": ["everyone"]})
    guard = Guard(policy, identity=lambda _: Subject("me", ["auditor"]), store=store)
    client = Client(WSGIMiddleware(lambda *_: [], guard, admin="/admin"))
    for label, query, expected in (
        ("every user can", "action=read&target=app/wiki&kind=user", 50),
        ("a few can", "action=update&target=app/area499/7&kind=user", 50),
        ("a pattern", "action=read&target=app/*&kind=user", 50),
        ("no user can", "action=update&target=app/wiki&kind=user", 0),
        ("every role allows, and one denies", "action=delete&target=app/safe&kind=user", 0),
    ):
        start = time.perf_counter()
        answer = client.get(f"/admin/api/who-can?{query}")
        seconds = time.perf_counter() - start
        assert min(len(answer.json["items"]), 50) == expected, answer.text
        print(f"who-can, the first page of {USERS:,} users and {ROLES} roles, {label}: {seconds:.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        old = role_file("read, update")
        Path(folder, "old.yaml").write_text(old)
        Path(folder, "one.yaml").write_text(old.replace("[read, update]", "[read, update, delete]", 1))
        Path(folder, "all.yaml").write_text(role_file("read, delete"))
        for new, expected in (("one", (1, 0)), ("all", (6000, 6000))):
            seconds, report = timed(folder, "diff", "old.yaml", f"{new}.yaml")
            assert (len(report["gains"]), len(report["losses"])) == expected
            print(f"diff, {expected[0]:,} of the rules changed: {seconds:.1f} s")
        seconds, report = timed(folder, "matrix", "old.yaml")
        assert (len(report["rows"]), len(report["roles"])) == (316, 1000)
        assert [report["rows"][4 * kind]["roles"]["role0"] for kind in (0, 7, 20)] == ["some", "yes", "no"]
        print(f"matrix, 316 routes by 1,000 roles: {seconds:.1f} s")
        who_can(folder)


if __name__ == "__main__":
    main()
