import itertools

import pytest

from rbac_middleware import parse_policy
from rbac_middleware.facade import engine_of
from rbac_middleware.policy.routes import path_segments

ROUTES = [
    "/",
    "/a",
    "/a/b",
    "/a/{x}",
    "/a/{rest:path}",
    "/{x}/b/c",
    "/{rest:path}",
    "GET /a/b",
    "DELETE /a/{x}",
    "POST /only/post",
    "HEAD /h",
    "GET /h",
]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("line", "entry"),
    [
        ("GET /", "/"),
        ("GET /a", "/a"),
        ("GET /a/", "/a"),
        ("PUT /a/b", "/a/b"),
        ("GET /a/b", "GET /a/b"),
        ("HEAD /a/b", "GET /a/b"),
        ("HEAD /h", "HEAD /h"),
        ("DELETE /a/b", "/a/b"),
        ("DELETE /a/z", "DELETE /a/{x}"),
        ("GET /a/z", "/a/{x}"),
        ("GET /a/b/c", "/a/{rest:path}"),
        ("GET /z/b/c", "/{x}/b/c"),
        ("GET /only/post", "/{rest:path}"),
    ],
)
def test_the_most_specific_entry_wins_whatever_the_order(line, entry, order):
    table = engine_of(parse_policy({"routes": dict.fromkeys(ROUTES[::order], "public")})).model.routes
    method, path = line.split()
    assert table.find(method, path_segments(path)).text == entry


def test_the_rest_may_be_empty():
    entry = engine_of(parse_policy({"routes": {"/a/{rest:path}": "x/{rest}"}})).model.routes.find("GET", ["a"])
    assert entry.parameters(["a"]) == {"rest": ""}


def test_head_follows_a_changed_get():
    methods = engine_of(parse_policy("actions: list\nmethods: {get: list}")).model.routes.methods
    assert (methods["GET"], methods["HEAD"], methods["OPTIONS"]) == ("list", "list", "read")


def test_a_prefix_is_cleared_only_if_no_entry_matches_a_path_that_starts_with_it():
    paths = ["/".join(("", *each)) for size in range(1, 4) for each in itertools.product("abc", repeat=size)]
    cleared = 0
    for entries in ([], ["/"], ["/a"], ["/a/b", "/b/{x}/c"], ["/{x}/b"], ["/a/{x:path}"], ["POST /c/c/{x:path}"]):
        table = engine_of(parse_policy({"routes": dict.fromkeys(entries, "public")})).model.routes
        for prefix in ("", "/", *(f"{path}/" for path in paths)):
            within = [path for path in (*paths, prefix or "/") if path.startswith(prefix)]
            matches = any(table.find("POST", path_segments(path)) for path in within)
            assert table.may_match(prefix) or not matches, (entries, prefix)
            cleared += not table.may_match(prefix)
    assert cleared > 200
