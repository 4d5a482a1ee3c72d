"""The arguments of `where`, and the mistakes that raise."""

import gc
import importlib
import subprocess
import sys
import weakref

import pytest
import sqlalchemy as sa

from rbac_middleware import ConfigurationError, Guard, Subject
from rbac_middleware.facade import engine_of
from rbac_middleware.orm.where import where

from .promise import agreed, policy_of

ANA = Subject("ana", tenant="acme")
TYPES = {"id": sa.Integer, "name": sa.String, "day": sa.Date, "price": sa.Numeric}
DOCS = sa.table("docs", *(sa.column(name, declared) for name, declared in TYPES.items()))
READER = policy_of({"app": "read"})


def test_an_old_sqlalchemy_is_named(monkeypatch):
    monkeypatch.setattr(sa, "__version__", "1.4.54")
    with pytest.raises(ConfigurationError, match=r"needs SQLAlchemy 2\.0 or later, and 1\.4\.54 is installed"):
        READER.where(ANA, "read", "app/{id}", DOCS)
    with pytest.raises(ConfigurationError, match=r"`check_writes` needs SQLAlchemy 2\.0 or later"):
        Guard(READER, identity=lambda request: None, check_writes=True)
    monkeypatch.delitem(sys.modules, "rbac_middleware.admin", raising=False)
    with pytest.raises(ImportError, match=r"the store needs SQLAlchemy 2\.0 or later"):
        importlib.import_module("rbac_middleware.admin")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"target": "app/{slug}"}, "the target names `slug`, which is no column"),
        ({"target": "app/doc-{id}"}, "the target has `doc-{id}`: write a column as a whole segment"),
        ({"target": "app/{id:int}"}, "the target has `{id:int}`"),
        ({"target": "app/{day}"}, "the target names `day`, whose values can be written as text in several ways"),
        ({"target": "app/{price}"}, "the target names `price`, whose values can be written as text in several ways"),
        ({"target": len}, "the target of `where` must be text"),
        ({"scope": "{folder}"}, "the scope names `folder`, which is no column"),
        ({"tenant": "{org}"}, "the tenant names `org`, which is no column"),
        ({"tenant": "own"}, "`own` does not say whose each row is"),
        ({"tenant": "acme"}, "`acme` does not say whose each row is"),
        ({"table": "docs"}, "or a Django model, not a str"),
        ({"table": dict}, "or a Django model, not the class dict"),
        ({"table": DOCS.c.id}, "or a Django model, not a ColumnClause"),
    ],
)
@pytest.mark.parametrize("subject", [ANA, None])
def test_a_wrong_argument_raises_whoever_asks(subject, asked, message):
    with pytest.raises(ConfigurationError) as caught:
        READER.where(subject, "read", **{"target": "app/{id}", "table": DOCS, **asked})
    assert message in str(caught.value)


def test_the_tenant_cannot_be_forgotten():
    with pytest.raises(ConfigurationError, match="the policy has tenants"):
        policy_of({"app": "read"}, tenants={"acme": {}}).where(ANA, "read", "app/{id}", DOCS)
    with pytest.raises(ConfigurationError, match="the route names a tenant"):
        where(engine_of(READER), ANA, "read", "app", DOCS, route_names_tenant=True)
    assert where(engine_of(READER), ANA, "read", "app", DOCS, route_names_tenant=True, tenant=None) is sa.true()


def test_the_routes_scope_is_plain_text_and_only_a_default():
    engine = engine_of(policy_of({"other": "read"}, roles={"editor": {"permissions": {"app": "read"}}}))
    subject = Subject("ana", ["editor@eu", "editor@{id}"])
    for scope, allowed in ("eu/sales", True), ("{id}", True), ("{name}", False), ("eu/..", False), (None, False):
        assert where(engine, subject, "read", "app", DOCS, route_scope=scope) is (sa.true() if allowed else sa.false())
    assert where(engine, subject, "read", "app", DOCS, route_scope="eu", scope=None) is sa.false()
    assert where(engine, subject, "read", "app", DOCS, route_scope="us", scope="eu") is sa.true()


@pytest.mark.parametrize(("action", "target"), [("fly", "app/{id}"), ("read", "app/../{id}"), ("read", "")])
def test_a_request_that_check_refuses_outright_has_no_rows(action, target):
    assert READER.where(ANA, action, target, DOCS) is sa.false()


def test_a_missing_column_raises_only_for_those_whose_rules_need_it():
    roles = {"editor": {"permissions": {"app": "all"}}}
    policy = policy_of(
        {"app": {"if own": "update", "always": "read"}}, conditions={"own": {"by": "{subject}"}}, roles=roles
    )
    with pytest.raises(ConfigurationError, match=r"the condition `own` \(.*\) tests `by`, which is no column"):
        policy.where(ANA, "update", "app", DOCS)
    assert policy.where(ANA, "read", "app", DOCS) is sa.true()
    assert policy.where(Subject("bo", ["editor"]), "update", "app", DOCS) is sa.true()


def test_a_regular_expression_raises_only_where_it_could_decide():
    policy = policy_of({"app/~a.": "read, deny update, deny delete", "app": "read, update"})
    with pytest.raises(ConfigurationError, match=r"the rule `app/~a\.: .*` \(.*\) has a regular expression where `id`"):
        policy.where(ANA, "update", "app/{id}", DOCS)
    assert policy.where(ANA, "update", "app/ab/{id}", DOCS) is sa.false()
    assert policy.where(ANA, "delete", "app/{id}", DOCS) is sa.false()
    assert "docs.id IS NOT NULL" in str(policy.where(ANA, "read", "app/{id}", DOCS))


def test_a_visitor_gets_the_rows_of_its_roles_alone(site):
    rows = [{"product": product, "owner": owner} for product in ("app", "rbac") for owner in ("/", "ana", None)]
    table = site.table(rows, product="text", owner="text")
    rules = {"app": {"if own": "read", "if nobodys": "read"}, "rbac": "read"}
    conditions = {"own": {"owner": "{subject}"}, "nobodys": {"owner": None}}
    policy = policy_of(
        {"app": "all"}, roles={"guest": {"permissions": rules}}, conditions=conditions, anonymous_roles=["guest"]
    )
    assert agreed(site, table, policy, None, "read", "{product}/{id}") == {3}
    assert agreed(site, table, policy, None, "read", "{product}/{id}", tenant="{product}") == set()


@pytest.mark.slow
def test_what_is_remembered_goes_with_its_policy():
    policy = policy_of({"app/7": "read"})
    policy.where(ANA, "read", "app/{id}", DOCS)
    model = weakref.ref(engine_of(policy).model)
    del policy
    gc.collect()
    assert model() is None


@pytest.mark.slow
def test_nothing_of_columns_is_remembered():
    policy = policy_of({"app/7": "read"})
    given = DOCS.c.id + 1
    policy.where(ANA, "read", "app/{key}", DOCS, columns={"key": given})
    given = weakref.ref(given)
    gc.collect()
    assert given() is None


def test_the_ceilings_filter_is_applied_for_each_address():
    roles = {"plan": {"permissions": {"app": "read"}, "source_ip_filter": ["allow 192.0.2.0/24"]}}
    policy = policy_of({"app": "read"}, roles=roles, tenants={"acme": {"ceiling": "plan"}})
    for ip, expected in ("192.0.2.1", sa.true()), ("203.0.113.1", sa.false()), ("192.0.2.2", sa.true()):
        assert policy.where(ANA, "read", "app", DOCS, ip=ip, tenant=None) is expected


@pytest.mark.slow
def test_neither_library_is_imported_until_it_is_used():
    program = """
import sys, rbac_middleware
assert not {"sqlalchemy", "django"} & set(sys.modules)
import sqlalchemy as sa
policy = rbac_middleware.parse_policy({"roles": {"user": {"permissions": {"app/7": "read"}}}})
table = sa.table("t", sa.column("id", sa.Integer))
print(policy.where(rbac_middleware.Subject("ana", ["user"]), "read", "app/{id}", table))
assert "django" not in sys.modules
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert (result.stderr, "t.id = " in result.stdout) == ("", True)
