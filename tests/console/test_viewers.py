"""Each way of signing in, and what each kind of viewer is shown."""

import base64
import time

import jwt
from playwright.sync_api import expect

from examples.serve import console
from rbac_middleware.identity import BearerToken, Passwords, ProxyHeaders

from ..support.servers import fetch
from .site import OWNER, POLICY

KEY = "a secret that is long enough for HS256"


def basic(user, password):
    return [("Authorization", "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode())]


def test_a_limited_viewer_sees_only_the_controls_that_it_can_use(site, visit):
    site.put("roles", "planner", {"permissions": {"rbac/users": "read", "rbac/users#enabled": "update"}})
    site.put("users", "ana", {"name": "Ana", "roles": ["planner"]})
    planner = visit(site.url, "pat", ["planner"]).open()
    navigation = planner.page.get_by_role("navigation")
    expect(navigation.locator("a, button")).to_have_text(["Users", "Signed in as pat"])
    expect(planner.main.locator("a, button")).to_have_text(["ana"])
    planner.link("ana").click()
    expect(planner.main.locator("a, button")).to_have_text(["Users", "Review changes", "Cancel"])
    expect(planner.main.locator("input, textarea, select")).to_have_count(1)
    planner.field("Enabled").uncheck()
    planner.save()
    assert site.entry("users", "ana") == {"name": "Ana", "roles": ["planner"], "enabled": False}
    expect(planner.open("roles").alert).to_contain_text("This needs read on rbac/roles.")

    nobody = visit(site.url, "nat", []).open()
    expect(nobody.main).to_contain_text("nothing to administer")
    expect(nobody.main.locator("a, button")).to_have_count(0)


def test_a_delegate_is_told_what_it_cannot_give(site, visit):
    site.put("roles", "delegate", {"permissions": {"rbac": "all", "wiki": "read"}})
    site.put("users", "boss", {"roles": [OWNER]})
    delegate = visit(site.url, "del", ["delegate"]).open("roles", new="yes")
    delegate.field("Name").fill("more")
    delegate.add_rule("wiki", "read", "delete")
    delegate.button("Review changes").click()
    expect(delegate.alert).to_contain_text("403 escalation")
    expect(delegate.alert).to_contain_text("gain delete on wiki")
    expect(delegate.alert.locator(".whom-to-ask")).to_contain_text("Ask boss")
    assert site.entry("roles", "more") is None


def test_a_pasted_token_signs_in_and_is_kept_for_the_tab_only(start, visit):
    source = BearerToken(issuer="tests", audience="app", key=KEY, algorithms="HS256", roles="roles")
    site = start(identity=[source])
    claims = {"iss": "tests", "aud": "app", "sub": "tess", "roles": [OWNER], "exp": time.time() + 3600}
    token = jwt.encode(claims, KEY)
    tess = visit(site.url, None).open()
    tess.field("Bearer token").fill(jwt.encode(claims, KEY.upper()))
    tess.button("Use this token").click()
    expect(tess.alert).to_contain_text("not accepted")
    tess.field("Bearer token").fill(f"Bearer {token}")
    tess.button("Use this token").click()
    tess.link("New role").click()
    tess.field("Name").fill("empty")

    expired = jwt.encode({**claims, "exp": 1}, KEY)
    tess.page.evaluate("token => sessionStorage.setItem(sessionStorage.key(0), token)", expired)
    tess.button("Review changes").click()
    tess.field("Bearer token").fill(token)
    tess.button("Use this token").click()
    tess.save("Create")
    assert site.entry("roles", "empty") == {}

    assert tess.page.context.storage_state() == {"cookies": [], "origins": []}
    tess.link("Signed in as tess").click()
    tess.button("Sign out").click()
    expect(tess.heading).to_have_text("Sign in")
    assert tess.page.evaluate("sessionStorage.length") == 0


def test_a_token_is_asked_for_only_where_one_could_work(start, visit):
    proxied = start(identity=ProxyHeaders(), trusted_proxies=["127.0.0.1"])
    stranger = visit(proxied.url, None).open()
    expect(stranger.heading).to_have_text("Sign in")
    expect(stranger.field("Bearer token")).to_have_count(0)

    stranger = visit(start().url, None).open()  # the app's own callable may read tokens, or not
    expect(stranger.field("Bearer token")).to_be_hidden()
    stranger.main.get_by_text("If the app takes tokens").click()
    expect(stranger.field("Bearer token")).to_be_visible()


def test_it_works_behind_a_proxy_and_under_any_prefix(start, visit):
    site = start(POLICY, [ProxyHeaders(roles="x-roles")], prefix="/ops/access", trusted_proxies=["127.0.0.1"])
    for url in (site.url, site.url + "/"):
        pia = visit(url, None, extra_http_headers={"x-user-id": "pia", "x-roles": OWNER}).open()
        expect(pia.link("Signed in as pia")).to_be_visible()
        expect(pia.link("wiki:admin")).to_be_visible()


def test_people_sign_in_with_a_password_and_change_it_given_the_old_one(start, visit):
    site = start(identity=[Passwords()])
    site.put("users", "ana", {"roles": ["observer"]})
    assert site.api("PUT", "users/ana/password", {"password": "old"}).status == 204
    ana = visit(site.url, None).open()
    ana.field("User").fill("ana")
    ana.field("Password").fill("old")
    ana.button("Sign in").click()
    ana.button("Change password").click()
    for label, text in {"Current password": "wrong", "New password": "né:w", "Repeat it": "né:w"}.items():
        ana.field(label).fill(text)
    ana.button("Save password").click()
    expect(ana.alert).to_contain_text("That is not your current password.")
    ana.field("Current password").fill("old")
    ana.button("Save password").click()
    expect(ana.dialog).to_have_count(0)
    assert [fetch(site.port, "/wiki/a", headers=basic("ana", each)).status for each in ("old", "né:w")] == [401, 200]
    expect(ana.open("account").heading).to_have_text("Your account")
    assert ana.page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_the_example_of_make_serve_works_as_it_says(visit):
    with console("the password") as port:
        credentials = {"username": "owner", "password": "the password"}
        owner = visit(f"http://127.0.0.1:{port}/admin", None, http_credentials=credentials).open("users", name="ana")
        owner.button("Set password").click()
        owner.field("New password").fill("hers")
        owner.field("Repeat it").fill("hers")
        owner.button("Save password").click()
        expect(owner.dialog).to_have_count(0)
        owner.page.close()
        pages = ("/wiki/home", "/wiki/hr/salaries")
        assert [fetch(port, page, headers=basic("ana", "hers")).status for page in pages] == [200, 403]
