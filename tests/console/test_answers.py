"""The console gives no wrong answer, and warns of a change that cannot work. One viewer has a password, one a token."""

import time
from functools import partial

import jwt
import pytest
from playwright.sync_api import expect

from rbac_middleware.identity import BearerToken, Passwords

from ..support.servers import fetch
from .site import OWNER, under_flask

KEY = "a secret that is long enough for HS256"
POLICY = """
products: [wiki, billing]
actions: {publish: [read]}
conditions: {own: {author: "{subject}"}}
roles:
  cleaner: {permissions: {"wiki/pages#pin": deny update, wiki: all}}
  reader: {permissions: {wiki: read}}
  helpdesk: {permissions: {rbac/events: read, rbac/explain: read, rbac/users: read, rbac/roles: read}}
groups: {careful: [reader]}
tenants: {hq: {master: true}, acme: {}}
routes:
  /pages/{id}: {target: "wiki/pages/{id}", tenant: own, fields: true}
  /{org}/{area}/pages/{id}: {target: "wiki/pages/{id}", scope: "{area}", tenant: "{org}"}
"""


def token(user, roles=(), groups=(), tenant="hq"):
    claims = {"sub": user, "roles": roles, "groups": groups, "org": tenant, "exp": time.time() + 3600}
    return jwt.encode({"iss": "tests", "aud": "app", **claims}, KEY)


def send(site, method, path, *who, body=None, **claims):
    headers = [("Authorization", f"Bearer {token(*who, **claims)}")]
    return fetch(site.port, path, method=method, headers=headers, body=body).status


@pytest.fixture
def site(start):
    names = {"roles": "roles", "groups": "groups", "tenant": "org"}
    tokens = BearerToken(issuer="tests", audience="app", key=KEY, algorithms="HS256", **names)
    under = partial(under_flask, more=["/pages/<id>", "/<org>/<area>/pages/<id>"])
    return start(POLICY, [Passwords(), tokens], tenant="hq", under=under)


def by_token(visit, site, user, role):
    viewer = visit(site.url, None).open()
    viewer.field("Bearer token").fill(token(user, [role]))
    viewer.button("Use this token").click()
    expect(viewer.link(f"Signed in as {user}")).to_be_visible()
    return viewer


def by_password(visit, site, user, role):
    site.put("tenants/hq/users", user, {"roles": [role]})
    assert site.api("PUT", f"tenants/hq/users/{user}/password", {"password": "pw"}).status == 204
    viewer = visit(site.url, None).open()
    viewer.field("User").fill(f"hq\\{user}")
    viewer.field("Password").fill("pw")
    viewer.button("Sign in").click()
    expect(viewer.link(f"Signed in as {user}")).to_be_visible()
    return viewer


def test_why_who_can_explain_and_what_can_answer_what_was_asked(site, visit):
    site.put("roles", "nodelete", {"permissions": {"wiki": "deny delete"}})
    site.put("groups", "wary", ["nodelete"])
    site.put("tenants/hq/users", "ana", {"roles": ["cleaner", "nodelete@emea"]})
    assert send(site, "DELETE", "/hq/emea/pages/1", "ana") == 403
    assert send(site, "DELETE", "/pages/2", "bo", ["cleaner"], ["wary"]) == 403
    assert send(site, "GET", "/hq/emea/pages/3", "cy", ["cleaner"], tenant="acme") == 403
    assert send(site, "PATCH", "/pages/4", "di", ["cleaner"], body={"title": 1, "pin": 1}) == 403
    assert send(site, "GET", "/pages/5", "eve", [], ["careful"]) == 200
    owner, desk = by_token(visit, site, "tess", OWNER), by_password(visit, site, "hal", "helpdesk")

    def why(viewer, page):
        viewer.open("events", q=f"pages/{page}", kind="refuse").link("Why?").click()
        return viewer.field("Then"), viewer.field("Today")

    for page, reason, words in [
        (2, "denied_by_rule", "Groups from sign-inwary"),
        (3, "wrong_tenant", "Target's tenanthq"),
        (4, "denied_by_rule", "Refused fieldpin"),
        (1, "denied_by_rule", "wiki: deny delete in the role nodelete"),
    ]:
        then, today = why(owner, page)
        expect(then).to_contain_text(words)
        expect(today.get_by_role("heading")).to_have_text(f"Today: Refused {reason}")
        expect(owner.main).not_to_contain_text("differs")
    owner.link("Change the question").click()
    expect(owner.field("Scope")).to_have_value("emea")
    expect(owner.page.locator(".verdict h2")).to_have_text("Refused denied_by_rule")
    then, today = why(desk, 2)
    expect(then).to_contain_text("Groups from sign-inYou may not read this.")
    expect(desk.main).not_to_contain_text("wary")
    site.put("roles", "nodelete", {})
    then, today = why(desk, 1)
    expect(then).to_contain_text("wiki: deny delete")
    expect(today.get_by_role("heading")).to_have_text("Today: Allowed")
    expect(desk.main).to_contain_text("Today's answer differs")

    note = owner.page.get_by_role("note")
    for page in ("who-can", "explain"):
        owner.open(page, action="delete", target="/pages/7", user="ana")
        expect(note).to_contain_text("DELETE /pages/7 needs delete wiki/pages/7")
        owner.open(page, action="read", target="wikki/pages/7", user="ana", tenant="Acme")
        expect(note).to_contain_text("no product wikki. Did you mean wiki?")
        expect(note).to_contain_text("no tenant Acme. Did you mean acme?")
    owner.open("explain", action="remove", target="wiki/pages/7", user="ana")
    expect(owner.page.locator(".verdict h2")).to_have_text("Refused unknown_action")
    expect(note).to_have_count(0)

    desk.open("what-can", user="eve")
    expect(desk.page.get_by_role("note")).to_contain_text("signed in with roles or groups that you may not read")
    expect(desk.main).not_to_contain_text("No access to anything")
    desk.open("who-can", action="read", target="wiki/pages/7")
    expect(desk.page.get_by_role("note")).to_contain_text("left out, since you may not read them")
    owner.open("what-can", user="eve")
    expect(owner.page.locator(".abilities")).to_contain_text("wiki")
    expect(note).to_have_count(0)


def test_the_grid_and_previews_show_what_will_hold(site, visit):
    crowd = [f"user{number:03}" for number in range(150)]
    order = {"give": "billing:observer", "users": crowd, "create": True}
    assert site.api("POST", "tenants/hq/assignments", order).status == 200
    site.put("tenants/hq/users", crowd[-1], {"roles": ["reader"]})
    site.put("tenants/hq/users", "wes", {"roles": ["reader"], "enabled": False})
    owner = by_password(visit, site, "olga", OWNER)

    owner.page.on("dialog", lambda dialog: dialog.accept())  # it leaves forms unsaved

    def previewed(*texts, button="Review changes"):
        owner.button(button).click()
        for text in texts:
            expect(owner.dialog).to_contain_text(text)
        shown = owner.dialog.inner_text()
        owner.dialog.get_by_role("button", name="Cancel").click()
        return shown

    def fresh(screen, **parameters):
        return owner.open("account").open(screen, **parameters)

    fresh("roles", new="yes").field("Name").fill("writer")
    owner.add_rule("wiki", "publish")
    expect(owner.rule(0).get_by_role("button", name="read: allowed with publish")).to_be_visible()
    owner.add_rule("billing", "read", "publish", "publish")
    expect(owner.rule(1).get_by_role("button", name="read: denied with publish")).to_be_visible()
    owner.add_rule("wiki/pages", "update")
    owner.rule(2).locator("select").select_option("if own")
    previewed("undoes its own allow: deny publish also denies read", "has no object for the condition")

    fresh("users", assign="yes", role="reader").field("Users").fill("\n".join(crowd))
    owner.button("Set an end date for the role").click()
    previewed("1 loss and 149 gains", "user user149 in hqloses read on wiki, from", "And 49 more of the gains")

    fresh("users", name="wes").field("Enabled").check()
    assert "rbac" not in previewed("is enabled", "gains read on wiki")
    fresh("users", name="user000")
    assert "gains " not in previewed("is deleted", "loses read on billing", button="Delete").partition("2 losses")[2]
    site.put("tenants/hq/users", "pat", {})
    assert site.api("PUT", "tenants/hq/users/pat/password", {"password": "pw"}).status == 204
    fresh("users", name="pat").field("Directory name (DN)").fill("uid=pat")
    owner.field("Role to add").fill("reader")
    owner.button("Set an end date for the role to add").click()
    owner.field("End of the role to add").fill("2020-01-01T00:00")
    previewed("password stops working", "which has passed")

    fresh("roles", new="yes").field("Name").fill("basic")
    owner.field("Plan").check()
    owner.add_rule("wiki", "read")
    previewed("this plan allows nothing under rbac")
    fresh("tenants", new="yes").field("Name").fill("ACME")
    previewed("differs from the tenant acme only by case")
    site.put("tenants/hq/users", "a:b", {})
    fresh("users", name="a:b").button("Set password").click()
    expect(owner.dialog).to_contain_text("colon")
