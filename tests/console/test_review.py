"""The pages of a review: who can, what can, holders, the matrix, events and Explain."""

import csv
import time
from datetime import datetime
from textwrap import dedent

import jwt
import pytest
from playwright.sync_api import expect
from sqlalchemy import NullPool, create_engine

from examples.serve import console
from rbac_middleware.admin.api import review
from rbac_middleware.admin.store import database
from rbac_middleware.identity import BearerToken, Passwords

from ..support.servers import fetch
from .site import OWNER

KEY = "a secret that is long enough for HS256"
POLICY = """
products: [wiki, billing]
anonymous_roles: [guest]
conditions:
  own: {author: "{subject}"}
routes:
  /wiki/{page}: wiki/{page}
roles:
  guest: {permissions: {wiki/home: read}}
  author: {permissions: {wiki: {if own: update, always: read}}}
  editor: {permissions: {wiki/legal: deny update, wiki: [read, update]}}
  chief: {inherits: [editor]}
  asker: {permissions: {rbac/explain: read}}
groups:
  staff: [author]
users:
  ana: {roles: [chief@emea]}
  bo: {roles: [{role: editor, until: 2099-01-31T18:00:00Z}]}
  "=cy": {roles: [editor]}
  di: {roles: [asker]}
"""
TOKYO = {"timezone_id": "Asia/Tokyo", "locale": "en-GB"}
BOS_END = "until 1 Feb 2099, 03:00"


@pytest.fixture
def site(start):
    return start(POLICY)


def downloaded(visitor):
    with visitor.page.expect_download() as download:
        visitor.button("Download CSV").click()
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return download.value.suggested_filename, list(csv.DictReader(file))


def table(visitor, name):
    return visitor.page.get_by_role("region", name=name, exact=True).locator("tbody tr")


def cells(rows, heading):
    return rows.filter(has=rows.page.get_by_text(heading, exact=True)).locator("td")


def test_who_can_lists_each_with_its_rule_and_downloads_the_same(site, visit):
    owner = visit(site.url, **TOKYO).open()
    owner.link("Who can").click()
    expect(owner.heading).to_have_text("Who can")
    owner.field("Action").select_option("update")
    owner.field("Target").fill("wiki/7")
    owner.field("Among").select_option("Users")
    owner.button("Find who can").click()
    expect(owner.rows.locator("th")).to_contain_text(["=cy", "ana", "bo", f"signed in with role {OWNER}"])
    expect(cells(owner.rows, "ana")).to_have_text(["in emea", "chief inherits editorwiki: read, update"])
    expect(cells(owner.rows, "bo").first).to_have_text(BOS_END)

    owner.field("Target").fill("wiki/legal")  # not yet asked, so the download is still of what is shown
    name, rows = downloaded(owner)
    assert (name, [row["name"] for row in rows]) == ("who-can.csv", ["'=cy", "ana", "bo", "root"])
    owner.field("Among").select_option("Groups")
    owner.field("Target").fill("billing")
    owner.button("Find who can").click()
    expect(owner.main).to_contain_text("There is nobody to show.")

    for at, count in (("2099-02-01T02:59", 4), ("2099-02-01T03:00", 3)):
        expect(owner.open("who-can", action="update", target="wiki/7", kind="user", at=at).rows).to_have_count(count)
    owner.open("who-can", action="GET", target="/wiki/home")
    expect(owner.page.get_by_role("heading", level=2)).to_contain_text("needs read wiki/home")
    expect(owner.rows.first).to_contain_text("Anonymous users")
    expect(owner.open("who-can", action="fly", target="wiki").alert).to_contain_text("fly is not an action")


def test_lists_read_on_through_empty_pages_and_say_when_they_stop_short(start, visit, monkeypatch):
    site = start(POLICY + "".join(f"  u{number:03}: {{roles: [author]}}\n" for number in range(105)))
    site.put("users", "fay", {"roles": ["billing:admin"]})
    owner = visit(site.url).open("roles", name="author")
    expect(table(owner, "Holders")).to_have_count(100)
    owner.page.route("**/holders?*", lambda route: route.fulfill(status=429, json={}), times=1)
    owner.button("Show more").click()
    expect(owner.main).to_contain_text("This list is not complete.")
    owner.button("Try again").click()
    expect(table(owner, "Holders")).to_have_count(106)
    expect(owner.button("Show more")).to_have_count(0)

    site = start(POLICY)
    monkeypatch.setattr(review, "_EFFORT", 1)
    first = site.api("GET", "who-can?action=read&target=billing&kind=user").json
    assert first["items"] == [] and first["next"]
    owner = visit(site.url).open("who-can", action="read", target="billing", kind="user")
    expect(owner.rows.locator("th a")).to_have_text(["fay", "root"])


def test_a_role_shows_its_holders_and_a_user_its_access_and_last_sign_in(site, visit):
    owner = visit(site.url, **TOKYO).open("roles", name="editor")
    holders = table(owner, "Holders")
    expect(holders.locator("th")).to_have_text(["role chief", "user =cy", "user ana", "user bo"])
    expect(cells(holders, "ana")).to_have_text(["through chief in emea", ""])
    expect(cells(holders, "bo")).to_have_text(["directly", BOS_END])
    assert [row["holding"] for row in downloaded(owner)[1]] == ["editor", "editor", "chief@emea", "editor"]

    holders.get_by_role("link", name="=cy").click()
    expect(cells(table(owner, "Access"), "wiki")).to_have_text(["no", "yes", "yes", "no", "no"])
    expect(owner.main).to_contain_text("Last sign-in: none on record")
    assert site.request("/wiki/7", "=cy").status == 200
    owner.page.reload()
    expect(owner.page.get_by_text("Last sign-in:").locator("..")).to_contain_text("from 127.0.0.1")


def test_what_can_shows_exceptions_and_counts_what_a_sign_in_brought(site, visit):
    assert site.request("/wiki/7", "tess", ["editor"]).status == 200
    owner = visit(site.url).open("what-can")
    owner.field("User").fill("tess")
    owner.button("Show access").click()
    rows = table(owner, "Access of tess")
    expect(rows.locator("th")).to_have_text(["wiki", "wiki/legal"])
    expect(cells(rows, "wiki/legal")).to_have_text(["no", "yes", "no", "no", "no"])
    name, saved = downloaded(owner)
    assert (name, [row["update"] for row in saved]) == ("access.csv", ["yes", "no"])
    owner.page.get_by_role("combobox", name="Signed in").select_option(label="With its own roles alone")
    expect(owner.main).to_contain_text("This leaves out the roles and groups that the user has signed in with.")
    assert [row["target"].partition(":")[0] for row in downloaded(owner)[1]] == ["Warning"]

    owner.open("what-can", user="tess", groups="staff", roles="guest\nbilling:observer")
    expect(cells(rows, "wiki")).to_have_text(["no", "yes", "if own", "no", "no"])
    expect(cells(rows, "billing")).to_have_text(["no", "yes", "no", "no", "no"])
    expect(owner.open("what-can", user="nobody").alert).to_contain_text("Not found")


def test_the_matrix_has_every_role_or_those_chosen(start, visit):
    site = start(POLICY.replace("\nroles:\n", "\nroles:\n" + "".join(f"  a{n:02}: {{}}\n" for n in range(50))))
    owner = visit(site.url).open("matrix")
    headings, rows = owner.main.locator("thead th"), table(owner, "Permissions")
    expect(headings).to_have_count(52)
    owner.button("Show more roles").click()
    expect(owner.link("editor")).to_be_attached()
    _, [saved] = downloaded(owner)
    assert headings.all_text_contents()[1:] == list(saved)[2:]
    assert rows.locator("td").all_text_contents() == list(saved.values())[2:]
    assert (saved["a00"], saved["editor"], saved["(visitors)"]) == ("no", "yes", "some")

    owner.field("Roles").fill("guest, editor")
    owner.button("Show the matrix").click()
    expect(headings).to_have_text(["Operation", "editor", "guest"])
    expect(cells(rows, "GET /wiki/{page}")).to_have_text(["yes", "some"])


def test_events_are_filtered_by_the_viewers_days_and_downloaded(site, visit, tmp_path):
    times = {"before": "07T04:59:59", "first": "07T05:00:00", "last": "09T03:59:59", "after": "09T04:00:00"}
    site.api("GET", "events")
    engine = create_engine(f"sqlite:///{tmp_path}/rbac.db", poolclass=NullPool)
    with engine.begin() as connection:
        for subject, at in times.items():
            stamp = database.timestamp(datetime.fromisoformat(f"2026-03-{at}Z"))
            connection.execute(database.events.insert().values(time=stamp, kind="refuse", subject=subject))
    owner = visit(site.url, timezone_id="America/New_York").open("events")  # its clocks go forward on the 8th
    owner.field("From").fill("2026-03-07")
    owner.field("To").fill("2026-03-08")
    expect(owner.rows.locator("td:nth-child(3)")).to_have_text(["last", "first"])
    owner.page.reload()
    expect(owner.rows).to_have_count(2)
    name, rows = downloaded(owner)
    assert (name, [row["subject"] for row in rows]) == ("events.csv", ["last", "first"])
    owner.field("To").fill("2026-03-01")
    expect(owner.main).to_contain_text("The last day is before the first.")

    owner.page.route("**/events?*", lambda route: route.fulfill(content_type="text/html", body="Sign in"))
    owner.button("Download CSV").click()
    expect(owner.alert.first).to_contain_text("Something other than the API answered.")


def test_explain_answers_for_a_visitor_only_when_asked_to(site, visit):
    assert fetch(site.port, "/wiki/7").status == 401
    owner = visit(site.url).open("events")
    owner.rows.filter(has_text="/wiki/7").get_by_role("link", name="Why?").click()
    owner.link("Change the question").click()
    expect(owner.field("Not signed in")).to_be_checked()
    expect(owner.field("User")).to_be_disabled()
    expect(owner.page.locator(".verdict h2")).to_contain_text("Refused")
    owner.field("Target").fill("wiki/home")
    owner.button("Explain").click()
    expect(owner.page.locator(".verdict h2")).to_have_text("Allowed")
    owner.field("Not signed in").uncheck()
    owner.button("Explain").click()
    expect(owner.alert).to_contain_text("Who is asking?")
    expect(owner.page.locator(".verdict")).to_have_count(0)

    site.put("roles", "blind", {"permissions": {"rbac/events#subject": "deny", "rbac": "read"}})
    blind = visit(site.url, "bea", ["blind"]).open("events")
    expect(blind.rows.filter(has_text="/wiki/7")).to_have_count(1)
    blind.link("Why?").click()
    expect(blind.field("Then")).to_contain_text("Part of the record is left out")
    expect(blind.field("Today")).to_have_count(0)


@pytest.mark.parametrize("way", ["token", "password"])
def test_downloads_carry_what_was_typed_to_sign_in(start, visit, way):
    source = BearerToken(issuer="tests", audience="app", key=KEY, algorithms="HS256")
    site = start(POLICY, [source, Passwords()])
    site.put("users", "ed", {"roles": [OWNER]})
    ed = visit(site.url, None).open("who-can", action="update", target="wiki/7", kind="group")
    if way == "token":
        claims = {"iss": "tests", "aud": "app", "sub": "ed", "exp": time.time() + 3600}
        ed.field("Bearer token").fill(jwt.encode(claims, KEY))
        ed.button("Use this token").click()
    else:
        assert site.api("PUT", "users/ed/password", {"password": "his"}).status == 204
        ed.field("User").fill("ed")
        ed.field("Password").fill("his")
        ed.button("Sign in").click()
    assert [(row["name"], row["can"]) for row in downloaded(ed)[1]] == [("staff", "if own")]
    with ed.page.expect_download() as download:
        ed.button("Download policy").click()
    assert "staff" in download.value.path().read_text()


def test_navigation_offers_only_the_pages_that_can_be_used(site, visit):
    di = visit(site.url, "di", []).open()
    links = di.page.get_by_role("navigation").get_by_role("link")
    expect(links).to_have_text(["Who can", "Explain", "Signed in as di"])
    site.put("roles", "more", {"permissions": {"rbac/users": "read", "rbac/roles": "read"}})
    links = visit(site.url, "di", ["more"]).open().page.get_by_role("navigation").get_by_role("link")
    expect(links).to_have_text(["Roles", "Users", "Who can", "What can", "Matrix", "Explain", "Signed in as di"])


def test_a_download_carries_the_password_that_the_browser_asked_for(visit):
    with console("his") as port:
        credentials = {"username": "owner", "password": "his"}
        owner = visit(f"http://127.0.0.1:{port}/admin", None, http_credentials=credentials)
        _, rows = downloaded(owner.open("who-can", target="wiki/home", kind="user"))
        owner.page.close()
    assert "ana" in [row["name"] for row in rows]


def test_a_tenants_administrator_reviews_its_own_tenant(start, visit):
    policy = """
    products: [wiki]
    roles: {reader: {permissions: {wiki: read}}}
    tenants:
      hq: {master: true, users: {hal: {roles: [reader]}}}
      acme: {ceiling: unlimited, users: {amy: {roles: [reader]}}}
    """
    admin = visit(start(dedent(policy), tenant="hq").url, tenant="acme").open("who-can", target="wiki", kind="user")
    expect(admin.rows.locator("th a")).to_have_text(["amy", "root"])
    expect(admin.field("Of the tenant")).to_have_count(0)
    admin.link("reader").click()
    expect(table(admin, "Holders").locator("th")).to_have_text(["user amy"])
    admin.link("amy").click()
    expect(cells(table(admin, "Access"), "wiki")).to_have_text(["no", "yes", "no", "no", "no"])
    rows = table(admin.open("matrix", roles="reader"), "Permissions").filter(has_text="wiki")
    expect(rows.locator("td")).to_have_text(["no", "yes", "no", "no", "no"])
