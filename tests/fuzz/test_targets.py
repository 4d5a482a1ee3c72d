"""An input for each kind of fault that has been found, without atheris."""

import gc
import json
import time
from itertools import product

import pytest

from rbac_middleware import PolicyError, parse_policy
from rbac_middleware.facade import engine_of

from .targets import NEXT, client_address, forwarding, importers, role_file

LONG = 100_000  # characters, for which work that grows with the square takes many seconds
MODEL = (
    "r=sub,obj,act\np=sub,obj,act\ng=_,_\ne=some(where(p.eft==allow))\nm=g(r.sub,p.sub)&&r.obj==p.obj&&r.act==p.act\n"
)


def yardstick():
    """This thread's time for a fixed piece of work, on this machine and under its present load."""
    start = time.thread_time()
    sum(map(len, map(str, range(2 * LONG))))
    return time.thread_time() - start


@pytest.fixture(autouse=True)
def quick():
    """Catches work that grows with the square. Other processes, threads and tests' garbage do not count.

    Calls cannot be counted instead, since such work is often inside one call to `re` or `str`.
    """
    gc.disable()
    start = time.thread_time()
    yield
    spent = time.thread_time() - start
    gc.enable()
    assert spent < 50 * yardstick()


def cases(names, table):
    return pytest.mark.parametrize(names, table.values(), ids=table)


def imported(*parts):
    return importers(NEXT.join(part.encode() for part in parts))


def api(paths, **more):
    return "openapi", json.dumps({"openapi": "3.0", "paths": paths, **more})


@cases(
    ("text", "message"),
    {
        "unprintable choice": ('{roles: {"a\\_b": {}}, default_roles: x}', r"use one of a\xa0b"),
        "unprintable cycle": ('roles: {"a\\_b": {inherits: "a\\_b"}}', r"(a\xa0b -> a\xa0b)"),
        "unprintable product": ('{products: "a\\_b", roles: {"a\\_b:c": {inherits: admin}}}', r"under a\xa0b"),
        "unprintable cause": ('roles: {a: {permissions: {"~(?\\_)": read}}}', r"unknown extension ?\xa0"),
        "long choice": (f"roles:\n  ? {'a' * LONG}\n  : {{}}\ndefault_roles: x", "aaa..."),
        "many exceptions": (
            "roles: {a: {locked: {except: [" + "x," * 999 + "]}}}\ntenants: {t: {roles: {a: {overrides: {y: read}}}}}",
            "`x`, ...",
        ),
        "long URL": (f"roles: {{a: {{landing_url: 'http://{'a' * LONG} b'}}}}", "an http(s) URL"),
        "huge count": ("roles: {a: {permissions: {'~(a?){400000000}': read}}}", "multiply to over 2,048"),
        "nested counts": ("roles: {a: {permissions: {'~((){999}){999}': read}}}", "multiply to over 2,048"),
        "counted reference": (r"roles: {a: {permissions: {'~()\1{400000000}': read}}}", "multiply to over 2,048"),
    },
)
def test_a_role_file_is_refused_in_one_short_line(text, message):
    role_file(text.encode())
    with pytest.raises(PolicyError) as raised:
        parse_policy(text)
    assert message in str(raised.value)
    assert len(str(raised.value)) < 300


def test_ordinary_counts_load():
    parse_policy(r"roles: {a: {permissions: {'~[a-f]{64}\d{64}(-\w{4}){3}(x){0,9999}': read}}}")


def test_a_long_run_of_colons_is_no_address():
    forwarding(b"[" + b":" * LONG)
    assert client_address("x-forwarded-for", "[" + ":" * LONG) is None


@cases(
    ("parts", "message"),
    {
        "rbac in slashes": (("sftpplus", "[roles/a]\npermissions = /rbac/, all"), "file:2:1: error: `/rbac/, all`"),
        "long space": (("sftpplus", f"[roles/a]\npermissions = a{' ' * LONG}b"), "is not a permission"),
        "many rules": (("sftpplus", "[roles/a]\npermissions =" + " a, read\n" * 2001), "over 2,000 permissions"),
        "long matcher": (("casbin", "p, a, b, read", f"{MODEL}m=g(r.sub,p.sub)&&{'a' * LONG}"), "has the matcher"),
        "column twice": (
            ("casbin", "p, a, b, read, deny, allow", MODEL.replace("act\ng", "act,eft,eft\ng")),
            "has a name twice",
        ),
        "wide cycle": (
            ("casbin", "p, a, b, read\n" + "".join(f"g, a, {n}\ng, {n}, a\n" for n in range(2000)), MODEL),
            "too many roles to list",
        ),
        "key twice in JSON": (
            ("openapi", '{"openapi": "3.0", "paths": {"/a": {"get": {}}, "/a": {"put": {}}}}'),
            "file:1:49: error: `/a` is a duplicate key",
        ),
    },
)
def test_an_import_is_refused(parts, message):
    result = imported(*parts)
    assert result.exit_code != 0
    assert message in result.stderr


@pytest.mark.parametrize("path", ["/%7Ba%7D", "/a%2Fb", "/%ff", "/a ", pytest.param("/{a}" * 5000, id="long")])
def test_a_path_that_no_route_can_stand_for_is_left_out(path):
    result = imported(*api({path: {"get": {}}, "/b": {"get": {}}}))
    assert result.stdout == "routes:\n  GET /b: b\n"
    assert "is left out" in result.stderr


def test_parameters_that_many_paths_share_are_read_once():
    item = {"get": {}, "parameters": [{"$ref": "#/id"}] * 10_000}
    paths = {f"/{number}/{{id}}": {"$ref": "#/item"} for number in range(500)}
    result = imported(*api(paths, item=item, id={"name": "id", "in": "path", "type": "integer"}))
    assert result.stdout.count("{id:int}") == 500


def test_a_model_may_have_many_blank_lines():
    assert imported("casbin", "p, a, b, read", MODEL + "\n" * LONG).exit_code == 0


def test_names_that_come_to_one_key_are_numbered():
    lines = "".join(f"p, {''.join(name)}, b, read\n" for name in product("@/_", repeat=2))
    roles = engine_of(parse_policy(imported("casbin", lines, MODEL).stdout)).model.roles
    assert list(roles) == ["__", *(f"___{number}" for number in range(2, 10))]
