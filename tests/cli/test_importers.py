import itertools

import casbin as pycasbin
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbac_middleware import PolicyError, Subject, parse_policy
from rbac_middleware.cli.importers import casbin, sftpplus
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
    kind, source = casbin.read_model(Source(str(folder / "model.conf"))), Source(str(folder / "policy.csv"))
    return parse_policy(to_yaml(casbin.convert(source, kind), source))


NAMES = ["ana", "admin", "a@b", "a_b", "no", "identity:user-admin", "a/b"]
OBJECTS = ["data", "data/1", "/docs/a", "*", "d?ta", "{subject}", "a#b", "~.*", "data/*"]
ACTIONS = ["read", "write", "update", "GET", "grant"]
DOMAINS = ["one", "one2", "007", "a@b"]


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
