import itertools

import casbin as pycasbin
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbac_middleware import PolicyError, Subject, parse_policy
from rbac_middleware.cli.importers import casbin, openapi, sftpplus
from rbac_middleware.cli.importers.casbin_model import read_model
from rbac_middleware.cli.importers.common import Source, to_yaml

from .conftest import FILES

ALLOW, DENY = "some(where (p.eft == allow))", "some(where (p.eft == allow)) && !some(where (p.eft == deny))"
MATCHER = "g(r.sub, p.sub) && r.obj == p.obj && r.act == p.act"


def model_text(domains=False, eft=False, effect=ALLOW, matcher=MATCHER, roles=True):
    request = "sub, dom, obj, act" if domains else "sub, obj, act"
    if domains:
        matcher = matcher.replace("p.sub)", "p.sub, r.dom) && r.dom == p.dom")
    text = f"[request_definition]\nr = {request}\n[policy_definition]\np = {request}{', eft' * eft}\n"
    text += f"[role_definition]\ng = _, _{', _' * domains}\n" * roles
    return text + f"[policy_effect]\ne = {effect}\n[matchers]\nm = {matcher}\n"


def imported(folder, model, policy):
    (folder / "model.conf").write_text(model)
    (folder / "policy.csv").write_text(policy)
    kind, source = read_model(Source(str(folder / "model.conf"))), Source(str(folder / "policy.csv"))
    return parse_policy(to_yaml(casbin.convert(source, kind), source))


NAMES = ["ana", "admin", "a@b", "a_b", "no", "identity:user-admin", "a/b"]
OBJECTS = ["data", "data/1", "/docs/a", "*", "d?ta", "{subject}", "a#b", "~.*", "data/*"]
ACTIONS = ["read", "write", "update", "GET", "grant"]
DOMAINS = ["one", "one2", "007", "a@b"]


@pytest.mark.slow
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(rng=st.randoms(use_true_random=True))
def test_an_imported_casbin_policy_agrees_with_pycasbin_on_every_request(tmp_path_factory, rng):
    folder, domains = tmp_path_factory.mktemp("casbin"), rng.random() < 0.5
    eft, effect = rng.choice([(False, ALLOW), (True, ALLOW), (True, DENY), (True, DENY)])
    names = NAMES if rng.random() < 0.8 else [f"link{number}" for number in range(13)]
    objects, actions, places = rng.sample(OBJECTS, 3), rng.sample(ACTIONS, 3), rng.sample(DOMAINS, 2) if domains else []

    def place():
        return rng.sample(places, 1) if domains else []

    rows = [["p", names[-1], *place(), objects[0], actions[0], *["allow"] * eft]]
    for _ in range(rng.randint(0, 12)):
        rows.append(
            [
                "p",
                rng.choice(names),
                *place(),
                rng.choice(objects),
                rng.choice(actions),
                *[rng.choice(["allow", "allow", "deny"])] * eft,
            ]
        )
    links = (
        itertools.pairwise(names) if names is not NAMES else [rng.choices(names, k=2) for _ in range(rng.randint(0, 6))]
    )
    rows += [["g", *link, *(places[:1] if names is not NAMES else place())] for link in links]
    policy = imported(folder, model_text(domains, eft, effect), "\n".join(map(", ".join, rows)))
    enforcer = pycasbin.Enforcer(str(folder / "model.conf"), str(folder / "policy.csv"))
    for name in [*names, "stranger"]:
        for domain in [*places, "elsewhere"] if domains else [None]:
            for target in [*objects, f"{objects[0]}/beneath", "data", name]:
                for action in [*actions, "delete"]:
                    theirs = enforcer.enforce(name, *[domain] * domains, target, action)
                    scope = domain and domain.replace("@", "%40")  # as the importer notes
                    assert policy.check(Subject(name), action, target, scope=scope).allowed == theirs, (
                        rows,
                        name,
                        domain,
                        target,
                        action,
                    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (model_text(matcher=MATCHER.replace("r.obj == p.obj", "keyMatch(r.obj, p.obj)")), "matches with keyMatch"),
        (model_text(eft=True, effect="priority(p.eft) || deny"), "a priority model"),
        (model_text(eft=True, effect="!some(where (p.eft == deny))"), "the effect `!some"),
        (model_text(matcher=MATCHER + ' || r.sub == "root"'), "has the matcher"),
        (model_text(matcher="g(r.sub, p.sub) && r.obj == p.obj"), "has the matcher"),
        (model_text(matcher="r.sub == p.sub && r.obj == p.obj && r.act == p.act", roles=False), "an ACL model"),
        (model_text(matcher="r.sub == r.obj.Owner", roles=False), "an ABAC model"),
        (model_text(matcher=MATCHER + " && r.sub.Age > 18"), "an ABAC model"),
        (model_text(matcher="r.sub == p.sub && r.obj == p.obj && r.act == p.act"), "an ACL model"),
        (model_text(matcher=MATCHER + ' || r.sub == "root"'), "a superuser"),
        (model_text(matcher=MATCHER.replace("r.obj == p.obj", "g2(r.obj, p.obj)")), "resource roles"),
        (model_text(matcher=MATCHER.replace("r.obj == p.obj", "g(r.obj, p.obj)")), "resource roles"),
        (model_text(matcher=MATCHER.replace("g(r.sub, p.sub)", "g(p.sub, r.sub)")), "has the matcher"),
        (model_text(matcher=MATCHER.replace("r.obj == p.obj", "!(r.obj == p.obj)")), "has the matcher"),
        (model_text(matcher=MATCHER.replace("p.act", "p.obj")), "has the matcher"),
        (model_text(matcher=MATCHER + " && r.sub == p.sub"), "has the matcher"),
        (model_text(domains=True).replace("&& r.dom == p.dom", ""), "has the matcher"),
        (model_text(domains=True).replace("p.sub, r.dom", "p.sub"), "has the matcher"),
        (model_text().replace("_, _", "_, _, (_, _)"), "have conditions"),
    ],
)
def test_other_casbin_models_are_refused_by_name(tmp_path, model, message):
    with pytest.raises(PolicyError, match=message):
        imported(tmp_path, model, "p, ana, data, read")


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("p, ana, data", "policy.csv:1:1: a `p` line of this model has 3 values"),
        ("p, ana, data, read, deny", "has 3 values"),
        ("p; ana; data; read", "is not `p` or `g`"),
        ("p, ana, data, read\np, bo, /data, read", "would be the same here"),
        ("p, ana, data, read\np, bo, data, READ", "would be the same here"),
        ("g, ana, admin", "no `p` line"),
    ],
)
def test_a_casbin_line_that_could_be_misread_is_refused(tmp_path, policy, message):
    with pytest.raises(PolicyError, match=message):
        imported(tmp_path, model_text(), policy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("permisions = configuration, read", "unknown option `permisions`"),
        ("  permissions = configuration, read", "an indented option follows `name`"),
        ("permissions = a, read\nb, read", "indent a line that continues"),
        ("permissions = a, read\npermissions = b, read", "set twice"),
        ("permissions = a read", "then a comma"),
        ("permissions = a;read", "then a comma"),
        ("permissions = a, raed", "not `raed`"),
        ("permissions = rbac, all", "a target of SFTPPlus"),
        ("permissions = a ; read", "is full access if it ends in a comment"),
        ("permissions = a/[bc], deny", "a meaning of its own"),
        ("permissions = a/~b, deny", "a meaning of its own"),
        ("permissions = a#b, deny", "a meaning of its own"),
        ("[DEFAULT]\nenabled = No", "may reach every role"),
        ("enabled = Nope", "write Yes or No"),
        ("source_ip_filter = allow 10.0.0.1/8", "host bits"),
        ("[roles/a]", "its own UUID"),
    ],
)
def test_an_sftpplus_role_that_could_be_misread_is_refused(tmp_path, options, message):
    (tmp_path / "server.ini").write_text(f"[roles/a]\nname = A\n{options}\n")
    source = Source(str(tmp_path / "server.ini"))
    with pytest.raises(PolicyError, match=message):
        to_yaml(sftpplus.convert(source), source)


def test_an_sftpplus_wildcard_stays_one_beside_any_character(tmp_path):
    (tmp_path / "server.ini").write_text("[roles/a]\npermissions = users/*@hq.example, deny ; staff\n  users, all\n")
    source = Source(str(tmp_path / "server.ini"))
    policy, ana = parse_policy(to_yaml(sftpplus.convert(source), source)), Subject("ana", ["a"])
    assert [policy.check(ana, "read", f"users/bo@{each}.example").allowed for each in ("hq", "shop")] == [False, True]


def test_an_openapi_target_that_lets_the_caller_pick_the_product_is_noted(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "api.yaml").write_text("openapi: 3.0.0\npaths: {'/{realm}/users': {get: {}}}")
    noted = ["pick its product" in run(f"import openapi api.yaml {each}").stderr for each in ("", "--product id")]
    assert noted == [True, False]


def test_imported_sftpplus_roles_decide_as_the_file_says(run):
    policy = parse_policy(run("import sftpplus server.ini").stdout)

    def allowed(group, target, ip="10.0.0.2"):
        subject = Subject("ana", groups=[group])
        return [action for action in ("read", "update", "delete") if policy.check(subject, action, target, ip=ip)]

    assert (
        allowed("Super Admins", "anything")
        == allowed("Helpdesk", "operation/services/1")
        == ["read", "update", "delete"]
    )
    assert allowed("Helpdesk", "configuration/accounts/bo/name") == ["read", "update"]
    assert allowed("Helpdesk", "configuration/accounts/root") == allowed("Helpdesk", "configuration", "10.0.0.1") == []
    assert allowed("Retired", "configuration") == allowed("Super Admins", "rbac") == []


@pytest.mark.parametrize(
    "line", ["import sftpplus server.ini", "import casbin policy.csv --model model.conf", "import openapi api.yaml"]
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_import_the_same(run, line, encoding, tmp_path, monkeypatch):
    expected = run(line).stdout
    for file in FILES.glob("*.*"):
        (tmp_path / file.name).write_text(file.read_text().replace("\n", "\r\n") + "\r\n", encoding, newline="")
    monkeypatch.chdir(tmp_path)
    assert run(line).stdout == expected != ""


@pytest.mark.parametrize(
    ("asked", "stored", "matcher"),
    [
        ("who, what, how", "team, item, verb", "g(r.who, p.team) && r.what == p.item && p.verb == r.how"),
        ("who, what, how", "verb, team, item", "(r.how == p.verb && g(r.who, p.team)) && (r.what == p.item)"),
        ("who, act, obj", "team, item, verb", "g(r.who, p.team) && r.obj == p.item && r.act == p.verb"),
        ("what, who, how", "team, item, verb", "g(r.who, p.team) && r.what == p.item && r.how == p.verb"),
        (
            "who, what, how, at",
            "team, item, verb, org",
            "g(r.who, p.team, p.org) && r.at == p.org && r.what == p.item && r.how == p.verb",
        ),
    ],
)
def test_a_casbin_model_is_read_by_its_shape(tmp_path, asked, stored, matcher):
    domains = "org" in stored
    model = model_text(matcher=matcher).replace("r = sub, obj, act", f"r = {asked}")
    model = model.replace("p = sub, obj, act", f"p = {stored}").replace("_, _", "_, _" + ", _" * domains)
    cells = {"team": "clerks", "item": "orders", "verb": "read", "org": "north"}
    rows = f"p, {', '.join(cells[name] for name in stored.split(', '))}\ng, kit, clerks{', north' * domains}"
    policy = imported(tmp_path, model, rows)
    enforcer = pycasbin.Enforcer(str(tmp_path / "model.conf"), str(tmp_path / "policy.csv"))
    for who, what, how, at in itertools.product(["kit", "bo"], ["orders", "pay"], ["read", "update"], ["north", "x"]):
        values = {"who": who, "what": what, "obj": what, "how": how, "act": how, "at": at}
        expected = (who, what, how) == ("kit", "orders", "read") and (at == "north" or not domains)
        assert enforcer.enforce(*(values[name] for name in asked.split(", "))) == expected
        assert policy.check(Subject(who), how, what, scope=at if domains else None).allowed == expected


@pytest.mark.parametrize(
    ("lines", "left"),
    [
        (["a/*, read", "/a/*/, deny"], ["read"]),
        (["a/*, read", "a/*, update", "a/*, deny", "a, all"], ["read", "update"]),
        (["a, all", "a/*, read", "a/*, deny"], ["read"]),
        (["a/*, read", "a, update", "a/*, deny"], ["read"]),
        (["a/*, deny", "a/*, read"], []),
        (["a/*, all", "a/*, deny"], []),
        (["a/b, deny", "a/*, read", "a/*, deny"], []),
    ],
)
def test_an_sftpplus_deny_after_an_allow_on_its_target_takes_only_the_rest(tmp_path, lines, left):
    (tmp_path / "server.ini").write_text("[roles/full]\n[roles/a]\npermissions = " + "\n  ".join(lines))
    source = Source(str(tmp_path / "server.ini"))
    policy, actions = parse_policy(to_yaml(sftpplus.convert(source), source)), ["create", "read", "update", "delete"]
    for roles in ["a"], ["a", "full"]:
        assert [action for action in actions if policy.check(Subject("ana", roles), action, "a/b")] == left


def test_a_warning_that_the_result_would_get_is_noted(run, tmp_path):
    (tmp_path / "server.ini").write_text("[roles/a]\nname = Temp\xa0Staff\n")
    assert "look-alike space `U+00A0`" in run(f"import sftpplus {tmp_path}/server.ini").stderr


SHARED = """
openapi: 3.1.0
x-id: {type: integer}
x-list: [{name: id, in: path, schema: {allOf: [$ref: '#/x-id']}}]
x-item: {get: {parameters: [$ref: '#/x-list/0']}}
x-loop: {$ref: '#/x-loop'}
paths:
  /ok: {get: {}}
"""


def test_openapi_references_are_followed_wherever_they_stand(run, tmp_path):
    (tmp_path / "api.yaml").write_text(SHARED + "  /a/{id}: {$ref: '#/x-item', put: {$ref: '#/x-item/get'}}")
    result = run(f"import openapi {tmp_path}/api.yaml")
    assert result.stdout.splitlines()[2:] == ["  GET /a/{id:int}: a/{id}", "  PUT /a/{id:int}: a/{id}"]
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("entry", "note"),
    [
        ("/a/{id}.json: {get: {}}", "target, so a rule on `7` misses `7.json`"),
        ("/a/v{major}-{minor}: {get: {}}", "misses `v7-7`"),
        ("/a/{rest+}: {get: {}}", "write `{rest_:path}`"),
        ("/a: {get: {servers: [url: /v2]}}", "its own `servers`"),
        ("/a: {additionalOperations: {COPY: {}}}", "`additionalOperations` under `/a` is left out"),
        ("/a: {x-amazon-apigateway-any-method: {}}", "under `/a` is left out"),
        ("/a: other.yaml", "`/a` is left out"),
        ("/a: {$ref: other.yaml}", "`other.yaml` is not followed: bundle"),
        ("/a: {get: {$ref: other.yaml}}", "`other.yaml` is not followed: bundle"),
        ("$ref: other.yaml", "`other.yaml` is not followed: bundle"),
        ("/a: {$ref: '#/x-loop'}", "without end"),
        ("/a: {$ref: '#/x-list/1'}", "no mapping there"),
        ("/a: {$ref: '#/openapi'}", "no mapping there"),
        ("/a:\n    $ref: #/x-item", "put quotes"),
        ("/a/{id}: {get: {parameters: {$ref: '#/x-list'}}}", "write a list"),
    ],
)
def test_nothing_in_an_openapi_document_is_shifted_or_skipped_in_silence(run, tmp_path, entry, note):
    (tmp_path / "api.yaml").write_text(f"{SHARED}  {entry}\n")
    result = run(f"import openapi {tmp_path}/api.yaml")
    assert (result.exit_code, "GET /ok: ok" in result.stdout) == (0, True)
    assert note in result.stderr


@pytest.mark.parametrize(("columns", "is_noted"), [(("obj", "act"), False), (("verb", "item"), True)])
def test_a_note_says_which_casbin_column_is_taken_for_the_target(tmp_path, columns, is_noted):
    (tmp_path / "model.conf").write_text(model_text().replace("obj", columns[0]).replace("act", columns[1]))
    (tmp_path / "policy.csv").write_text("p, ana, read, orders")
    source = Source(str(tmp_path / "policy.csv"))
    casbin.convert(source, read_model(Source(str(tmp_path / "model.conf"))))
    assert any(f"`{columns[0]}` is taken for the target" in note.message for note in source.notes) == is_noted


def test_a_note_names_each_path_that_a_suffix_puts_beside_its_collection(tmp_path):
    paths = ["/calls.json", "/calls:purge", "/calls/{id}", "/robots.txt"]
    (tmp_path / "api.yaml").write_text("openapi: 3.0.3\npaths:\n" + "".join(f"  '{x}': {{get: {{}}}}\n" for x in paths))
    source = Source(str(tmp_path / "api.yaml"))
    openapi.convert(source, "shop", "")
    assert [note.message.partition(": ")[0] for note in source.notes if "misses" in note.message] == [
        "a rule on `shop/calls` misses the target `shop/calls.json`",
        "a rule on `shop/calls` misses the target `shop/calls:purge`",
    ]
