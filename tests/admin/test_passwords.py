"""`Passwords` with stored users, and changing a password."""

import pytest

from rbac_middleware.identity import Passwords

from ..support.apps import ADAPTERS, who
from ..support.http import basic
from ..support.servers import eventually
from .managed import sqlite_only

ROLES = "products: [wiki]\nrate_limits: {failures: 3/hour}"


@pytest.fixture
def api(manage):
    api = manage(ROLES, identity=[who, Passwords()]).put({"users/ana": {"roles": ["wiki:observer"]}})
    assert api("PUT users/ana/password", {"password": "old"}).status == 204
    return api


def read(api, password):
    return api.site("GET /app/wiki", headers=basic("ana", password)).status


def change(api, **body):
    return api("PUT users/ana/password", body, by=None, headers=basic("ana", "old"))


def test_people_change_their_own_password_given_the_old_one(api, manage):
    other = manage(ROLES, identity=Passwords())
    assert (read(api, "old"), read(other, "old")) == (200, 200)
    assert change(api, password="new").outcome == (403, "invalid_credentials")
    assert change(api, password="", old_password="old").status == 422
    assert change(api, password="new", old_password="old").status == 204
    assert (read(api, "old"), read(api, "new")) == (401, 200)
    eventually(lambda: read(other, "old") == 401)
    assert [each["subject"] for each in api("GET events?kind=change_password").json["items"]] == ["ana", "caller"]


@pytest.mark.parametrize("kind", ADAPTERS)
@sqlite_only
def test_each_challenge_has_its_own_line_so_that_a_browser_sees_basic(manage, kind):
    answer = manage(ROLES, kind=kind, identity=[who, Passwords()]).site("GET /app/wiki")
    basic = Passwords.www_authenticate  # Django can send only one line, so there it goes first
    assert answer.headers["www-authenticate"] == (f"{basic}, Bearer" if "django" in kind else f"Bearer\n{basic}")


def test_guesses_at_the_old_password_are_limited(api):
    answers = [api("PUT users/ana/password", {"password": "x", "old_password": "y"}, user="ana", by="") for _ in "1234"]
    assert [answer.status for answer in answers] == [403, 403, 403, 429]


def test_what_signing_out_leaves_in_a_browser_is_neither_a_sign_in_nor_a_guess(api):
    stand_in = {"by": None, "headers": basic("signed-out", "signed-out")}
    assert api("POST sign-out", by=None).headers["www-authenticate"] == Passwords.www_authenticate
    assert api("POST sign-out", **stand_in).status == 204
    assert {api("GET me", **stand_in).outcome for _ in range(5)} == {(401, "unauthenticated")}
    assert read(api, "old") == 200


def test_a_remembered_password_ends_with_its_user(api):
    assert read(api, "old") == 200
    api.put({"users/ana": {"roles": ["wiki:observer"], "enabled": False}})
    assert read(api, "old") == 403
    api("DELETE users/ana")
    assert read(api, "old") == 401
    api("POST revisions/2/restore", {})
    assert read(api, "old") == 401  # history holds no password


def test_restoring_does_not_bring_an_old_password_back(api):
    api("PUT users/ana/password", {"password": "new"})
    api("PATCH users/ana", {"name": "Ana"})
    assert api("POST revisions/2/restore", {}).status == 200
    assert (read(api, "old"), read(api, "new")) == (401, 200)


DELEGATING = """
products: [wiki, billing]
roles:
  delegate: {permissions: {rbac: all, wiki: all}}
  fence: {permissions: {billing: deny}}
"""


@pytest.mark.parametrize(
    ("line", "body"), [("PUT users/caller/password", {"password": "x"}), ("PATCH users/caller", {"dn": "uid=me"})]
)
def test_a_way_in_of_ones_own_does_not_shed_a_tokens_deny(manage, line, body):
    api = manage(DELEGATING, identity=[who, Passwords()]).put({"users/caller": {"roles": ["delegate", "admin"]}})
    assert api(line, body, by="fence").outcome == (403, "escalation")
    assert api(line, body, by="").status in (200, 204)


def test_a_user_has_what_its_token_brings_too(manage):
    api = manage(DELEGATING, identity=[who, Passwords()]).put({"users/writer": {}, "users/clerk": {}})
    api("GET me", user="writer", by="wiki:creator")
    api("GET me", user="clerk", by="billing:admin")
    assert api("PUT users/writer/password", {"password": "x"}, by="delegate").status == 204
    assert api("PUT users/clerk/password", {"password": "x"}, by="delegate").outcome == (403, "escalation")


@pytest.mark.parametrize("barrier", [{"enabled": False}, {"source_ip_filter": ["allow 10.0.0.0/8"]}])
def test_signing_in_as_a_shut_out_user_does_not_vouch_for_its_token(manage, barrier):
    api = manage(DELEGATING, identity=[who, Passwords()]).put({"users/ana": barrier})
    assert api("PUT users/ana/password", {"password": "x"}, by="delegate").status == 204
    assert read(api, "x") == 403
    assert api("PUT users/ana", {}, by="delegate").outcome == (403, "escalation")


def test_a_user_who_has_signed_in_by_password_can_be_enabled_again(manage):
    api = manage(DELEGATING, identity=[who, Passwords()]).put({"users/ana": {"roles": ["wiki:observer"]}})
    api("PUT users/ana/password", {"password": "x"}, by="delegate")
    assert read(api, "x") == 200
    assert [api("PATCH users/ana", {"enabled": each}, by="delegate").status for each in (False, True)] == [200, 200]
