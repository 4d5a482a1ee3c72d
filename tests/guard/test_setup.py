"""Mistakes in setting up are reported at once."""

import flask
import pytest
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.wsgi import WSGIMiddleware

from rbac_middleware import (
    ConfigurationError,
    Guard,
    PolicyError,
    Subject,
    authenticated,
    parse_policy,
    public,
    require,
)

from ..support.apps import who

POLICY = parse_policy("products: blog")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Guard({"products": []}, identity=who), "a role file's path or a Policy"),
        (lambda: Guard(POLICY, identity=None), "identity must be a callable"),
        (lambda: Guard(POLICY, identity=[]), "identity must be a callable"),
        (lambda: Guard(POLICY, identity=who, trusted_proxies=["*"]), "trusted_proxies has '*'"),
        (lambda: Guard(POLICY, identity=who, trusted_proxies=["10.0.0.1/8"]), "host bits"),
        (lambda: Guard(POLICY, identity=who, forwarded_header="a, b"), "name one header"),
        (lambda: RBAC(flask.Flask("a")), "needs a guard"),
        (lambda: RBAC(flask.Blueprint("a", "a"), Guard(POLICY, identity=who)), "a whole Flask app"),
        (lambda: WSGIMiddleware(print, "roles.yaml"), "needs a guard"),
        (lambda: require(lambda: "the view itself"), "callable of (request, params)"),
        (lambda: require("a//b"), "empty or dot segment"),
        (lambda: require("a/{id:int}"), "bad placeholder"),
        (lambda: require("a/{id.__class__}"), "bad placeholder"),
        (lambda: require("a", action=["read"]), "action must be one action"),
        (lambda: require("a", action=""), "action must be one action"),
        (lambda: require("a", fields=["name"]), "fields must be True or False"),
        (lambda: require("a")(flask.Blueprint("a", "a")), "cannot be marked"),
        (lambda: public(require("a")(lambda: None)), "@public and has another mark"),
        (lambda: authenticated(public(lambda: None)), "@public and has another mark"),
    ],
)
def test_misuse(mistake, message):
    with pytest.raises(ConfigurationError) as raised:
        mistake()
    assert message in str(raised.value)


def test_a_wrong_role_file_stops_start_up_with_its_position(tmp_path):
    path = tmp_path / "roles.yaml"
    path.write_text("roles:\n  a:\n    permissions:\n      blog: raed\n")
    with pytest.raises(PolicyError) as raised:
        Guard(path, identity=who)
    assert str(raised.value) == f"{path}:4:13: unknown action `raed`: did you mean `read`?"


def test_a_mark_returns_the_endpoint_itself():
    for mark in (public, authenticated, require("a")):
        endpoint = lambda: None  # noqa: E731
        assert mark(endpoint) is endpoint


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (("ana", "admin"), TypeError),
        (("ana", [], "staff"), TypeError),
        (("ana", [1]), TypeError),
        (("ana", None), TypeError),
        ((7,), TypeError),
        (("ana", [], [], 7), TypeError),
        (("",), ValueError),
        (("ana", ["r"] * 2000, ["g"] * 49), ValueError),
    ],
)
def test_a_wrong_subject(arguments, error):
    with pytest.raises(error):
        Subject(*arguments)


def test_a_subject_is_immutable():
    roles = ["a"]
    subject = Subject("ana", roles)
    roles.append("admin")
    with pytest.raises(AttributeError):
        subject.roles = ("admin",)
    assert subject == Subject("ana", ("a",))
