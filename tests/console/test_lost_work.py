"""No work is lost: undoing, saving after someone else, and pasting ids. Then signing out, and dead ends."""

import time

import jwt
import pytest
from playwright.sync_api import expect

from rbac_middleware.identity import BearerToken, Passwords

from .site import OWNER, POLICY

KEY = "a secret that is long enough for HS256"


def add_user(site, name, body, password):
    site.put("users", name, body)
    assert site.api("PUT", f"users/{name}/password", {"password": password}).status == 204


def sign_in(visitor, user, password):
    visitor.field("User").fill(user)
    visitor.field("Password").fill(password)
    visitor.button("Sign in").click()


def region(visitor, title):
    return visitor.dialog.get_by_role("region", name=title).get_by_role("listitem")


def paste_token(visitor, user, _):
    claims = {"iss": "tests", "aud": "app", "sub": user, "exp": time.time() + 3600}
    visitor.field("Bearer token").fill(jwt.encode(claims, KEY))
    visitor.button("Use this token").click()


@pytest.mark.parametrize("enter", [sign_in, paste_token])
def test_no_work_is_lost(start, visit, enter):
    site = start(identity=[BearerToken(issuer="tests", audience="app", key=KEY, algorithms="HS256"), Passwords()])
    add_user(site, "ada", {"roles": [OWNER]}, "hers")
    ada = visit(site.url, None).open()
    enter(ada, "ada", "hers")
    expect(ada.link("Signed in as ada")).to_be_visible()
    undo_one_change(site, ada)
    save_after_others(site, ada)
    paste_ids(site, ada)

    ada.open("account").button("Sign out").click()
    add_user(site, "off", {"enabled": False}, "his")
    enter(ada, "off", "his")
    expect(ada.alert).to_contain_text("This account is disabled")
    enter(ada, "ada", "hers")
    expect(ada.link("Signed in as ada")).to_be_visible()


def undo_one_change(site, ada):
    site.put("users", "off", {})  # revision 3
    site.put("roles", "reader", {"permissions": {"wiki": "read"}})
    site.put("roles", "reader", {"permissions": {"wiki": "all"}})
    site.put("users", "off", {"enabled": False})
    add_user(site, "bo", {"roles": ["reader"]}, "his")

    ada.open("roles", name="reader").link("Its history").click()
    expect(ada.rows.get_by_role("button")).to_have_text(["Undo"])
    ada.button("Undo revision 5").click()
    ada.confirm("Undo")
    assert site.entry("roles", "reader") == {"permissions": {"wiki": "read"}}
    assert site.entry("users", "bo") == {"roles": ["reader"]}

    ada.open("revisions")
    ada.button("Restore all to revision 4").click()
    for title, name in {"Deletes 1 user": "bo", "Loses the password": "bo", "Enables 1 user": "off"}.items():
        expect(region(ada, title)).to_have_text([name])
    ada.button("Cancel").click()
    site.put("users", "off", {"enabled": False, "name": "Gone"})
    ada.button("Undo revision 6").click()
    expect(ada.alert).to_contain_text("users/off has changed since revision 6. Its last change is revision 10, by root")


def save_after_others(site, ada):
    ada.open("users", name="bo").field("Display name").fill("Bo")
    ada.button("Set password").click()
    ada.field("New password").fill("new")
    ada.field("Repeat it").fill("new")
    ada.button("Save password").click()
    expect(ada.dialog).to_have_count(0)
    ada.save()

    ada.field("Display name").fill("Mine")
    site.put("users", "bo", {"name": "Theirs", "roles": ["reader", "observer"]})
    ada.button("Review changes").click()
    expect(ada.alert).to_contain_text("root changed it")
    expect(ada.alert.locator("ins")).to_have_text(["observer", "Theirs"])
    expect(ada.alert).to_contain_text("You changed name too")
    ada.button("Review my changes again").click()
    expect(ada.dialog.locator("del")).to_have_text(["Theirs"])
    ada.confirm("Save")
    assert site.entry("users", "bo") == {"name": "Mine", "roles": ["reader", "observer"]}

    def lose_the_answer(route):
        route.fetch()
        route.fulfill(status=200, body="a proxy's page")

    ada.field("Display name").fill("Again")
    ada.button("Review changes").click()
    ada.page.route("**/api/users/bo", lose_the_answer, times=1)
    ada.button("Save").click()
    expect(ada.alert).to_contain_text("No answer")
    ada.button("Review changes").click()
    expect(ada.page.get_by_role("status")).to_have_text("Saved bo: your earlier try had gone through.")

    ada.field("Display name").fill("Back")
    site.api("DELETE", "users/bo")
    ada.button("Review changes").click()
    expect(ada.alert).to_contain_text("root deleted it")
    ada.button("Create it again").click()
    ada.confirm("Create")
    assert site.entry("users", "bo") == {"name": "Back", "roles": ["reader", "observer"]}

    ada.open("users", new="yes").field("Name").fill("bo")
    ada.field("Display name").fill("Cy")
    ada.button("Review changes").click()
    expect(ada.alert).to_contain_text("This name is taken")
    ada.field("Name").fill("cy")
    ada.save("Create")
    assert site.entry("users", "cy") == {"name": "Cy"}


def paste_ids(site, ada):
    site.put("users", "Doe, Jane", {})
    ada.open("users", assign="yes", role="reader").field("Create unknown users").check()
    ada.field("Users").fill("bo,\ncy,\nDoe, Jane\ndi,")
    ada.button("Review changes").click()
    expect(region(ada, "Creates 1 user")).to_have_text(["di"])
    expect(region(ada, "Skips 1 user")).to_have_text(["bo"])
    ada.confirm("Give")
    assert [site.entry("users", name)["roles"] for name in ("cy", "Doe, Jane", "di")] == [["reader"]] * 3

    ada.open("users", assign="yes", role="reader").field("Change").select_option("Take the role")
    ada.field("Users").fill("cy\tCy Young\noff\tGone")
    ada.button("Review changes").click()
    expect(ada.page.get_by_role("radio").first).to_be_focused()
    ada.page.get_by_role("radio", name="column 1").check()
    ada.button("Review changes").click()
    expect(region(ada, "Skips 1 user")).to_have_text(["off"])
    ada.confirm("Take")
    assert site.entry("users", "cy")["roles"] == []


def test_a_list_is_read_as_people_paste_it(owner):
    known = ["bo", "cy", "Doe, Jane", "Roe, Rick", "a@x.example", "0042", "odd,", "odd"]
    meant = {
        "bo,\r\ncy;\n\n": ["bo", "cy"],
        "bo, cy, new": ["bo", "cy", "new"],
        "bo,\nDoe, Jane\nnew,": ["bo", "Doe, Jane", "new"],
        "bo cy": ["bo", "cy"],
        "New Person": ["New Person"],
        "Doe, Jane": ["Doe, Jane"],
        "Doe, Jane\nRoe, Rick": ["Doe, Jane", "Roe, Rick"],
        '"Doe, Jane", "bo"': ["Doe, Jane", "bo"],
        "- bo\n- '0042": ["bo", "0042"],
        "Al <a@x.example>": ["a@x.example"],
        "Doe, Jane; Roe, Rick": ["Doe, Jane", "Roe, Rick"],
        # The viewer is asked about these.
        "Poe, Ann": None,
        "odd,": None,
        "bo,Bo Smith\ncy,Cy Young": None,
        "typo\tbo\ncy\tbo": None,
    }
    read = """async ([address, texts, known]) => {
        const { readingsOf } = await import(address);
        return texts.map((text) => readingsOf(text, (id) => known.includes(id)).likely?.ids ?? null);
    }"""
    found = owner.open().page.evaluate(read, [f"{owner.url}/lib/pasted-ids.js", list(meant), known])
    assert dict(zip(meant, found, strict=True)) == meant


def answer_prompts(visitor, answers):
    """Stands in for the person at the browser's own prompt, who cancels once there are no answers left."""
    session = visitor.page.context.new_cdp_session(visitor.page)

    def prompted(event):
        typed = {"response": "ProvideCredentials", **answers.pop(0)} if answers else {"response": "CancelAuth"}
        session.send("Fetch.continueWithAuth", {"requestId": event["requestId"], "authChallengeResponse": typed})

    session.on("Fetch.authRequired", prompted)
    session.on("Fetch.requestPaused", lambda e: session.send("Fetch.continueRequest", {"requestId": e["requestId"]}))
    session.send("Fetch.enable", {"handleAuthRequests": True, "patterns": [{"urlPattern": "*/api/*"}]})


def test_the_browsers_own_prompt_is_no_dead_end(start, visit):
    site = start()
    add_user(site, "ana", {"roles": ["observer", {"role": "wiki:admin", "until": "2101-01-01T12:00:00Z"}]}, "hers")
    add_user(site, "off", {"enabled": False}, "his")
    site = start(identity=Passwords())
    visitor = visit(site.url, None)
    answers = [{"username": "ana", "password": "hers"}]
    answer_prompts(visitor, answers)
    expect(visitor.open("account").group("End dates")).to_contain_text("wiki:admin until Jan 1, 2101")
    visitor.page.reload()  # the browser remembers
    visitor.button("Sign out").click()
    expect(visitor.heading).to_have_text("Sign in")
    visitor.page.reload()
    expect(visitor.heading).to_have_text("Sign in")

    answers.append({"username": "off", "password": "his"})
    visitor.page.reload()
    expect(visitor.alert).to_contain_text("This account is disabled")
    expect(visitor.field("Bearer token")).to_have_count(0)
    sign_in(visitor, "ana", "hers")
    expect(visitor.link("Signed in as ana")).to_be_visible()


def test_nothing_is_hidden_or_offered_in_vain(start, visit):
    site, long = start(POLICY + "roles: {fence: {}}"), "a-role-with-a-very-long-name-" * 4
    rights = {"rbac/users": "all", "rbac/roles": "read", "rbac/roles/wiki:observer": "grant", "rbac/revisions": "all"}
    site.put("roles", "helpdesk", {"permissions": {**rights, "wiki": "read"}})
    site.put("roles", long, {})
    lent = {"role": "wiki:observer", "until": "2101-01-01T12:00:00Z"}
    site.put("users", "ana", {"roles": [*(f"fence@{number}" for number in range(8)), lent]})
    site.put("users", "boss", {"roles": [OWNER]})
    site.put("users", "cy", {})

    helper = visit(site.url, "hal", ["helpdesk"]).open("users")
    expect(helper.rows.first).to_contain_text("wiki:observer until Jan 1, 2101")
    helper.open("users", name="boss")
    expect(helper.main).to_contain_text("You cannot set its password, disable it, or delete it")
    for absent in (helper.button("Delete"), helper.button("Set password"), helper.button(f"Remove {OWNER}")):
        expect(absent).to_have_count(0)
    helper.main.locator("summary").first.click()
    expect(helper.offers(helper.field("Role to add"))).to_have_count(1)
    expect(helper.open("users", name="cy").button("Set password")).to_be_visible()
    expect(helper.open("roles", name="fence").link("Give or take")).to_have_count(0)
    expect(helper.open("revisions").button("Undo revision 5")).to_be_visible()
    expect(helper.button("Undo revision 2")).to_have_count(0)
    expect(helper.button("Restore all to revision 4")).to_be_visible()
    expect(helper.button("Restore all to revision 1")).to_have_count(0)
    expect(helper.page.get_by_role("note")).to_contain_text("may be left out")
    expect(helper.open("users").link("Give or take a role")).to_be_visible()

    helper.open("roles", name="wiki:observer").link("Give or take").click()
    helper.field("Users").fill("\n".join(f"typo{number}" for number in range(200)))
    helper.button("Review changes").click()
    expect(helper.alert).to_contain_text("there is no user typo0")
    expect(helper.field("Users")).to_be_in_viewport()

    site.put("roles", "clerk", {"permissions": {"rbac/users#roles": "deny read", "rbac/users": "all"}})
    clerk = visit(site.url, "cleo", ["clerk"]).open("users")
    expect(clerk.page.get_by_role("note")).to_contain_text("Some users, or parts of them, may be left out")
    expect(clerk.link("Give or take a role")).to_have_count(0)
    expect(clerk.open("users", name="boss").main).to_contain_text("they are left out: roles.")

    owner = visit(site.url).open("explain", user="`ana`", action="read", target="wiki")
    expect(owner.main).to_contain_text("`ana` asks to read wiki")
    owner.open("matrix")
    assert owner.page.get_by_role("columnheader", name=long).bounding_box()["width"] < 200
    expect(owner.open("events").rows.first).to_be_visible()
    owner.field("Search events").fill("a\x7fb")
    expect(owner.alert).to_be_in_viewport()
    expect(owner.rows).to_have_count(0)
    expect(owner.open("users", name="nobody").alert).to_contain_text("There is no users/nobody.")
