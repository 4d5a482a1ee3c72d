"""A user's roles: their order, their end dates, and giving one to many people. The clock is at the start of 2027."""

from datetime import datetime

import pytest
from playwright.sync_api import expect

from .site import under_fastapi, under_flask

READER = {"permissions": {"wiki": "read"}}


def until(end, role="reader"):
    return {"role": role, "until": end}


@pytest.fixture
def in_berlin(visit, clock):
    def in_berlin(site):
        site.put("roles", "reader", READER)
        owner = visit(site.url, timezone_id="Europe/Berlin", locale="en-GB")
        owner.page.clock.set_fixed_time(clock.time)
        return owner

    return in_berlin


@pytest.mark.parametrize("under", [under_flask, under_fastapi])
def test_a_role_is_lent_its_holder_is_found_and_the_access_ends(start, in_berlin, clock, under):
    site = start(under=under)
    owner = in_berlin(site)
    site.put("users", "ana", {})
    assert site.request("/wiki/home", "ana").status == 403

    owner.open("users", name="ana").field("Role to add").fill("reader")
    owner.button("Set an end date for the role to add").click()
    expect(owner.field("End of the role to add")).to_have_value("2027-01-08T01:00")
    owner.field("End of the role to add").fill("2027-01-04T18:00")
    owner.button("Review changes").click()
    expect(owner.dialog.locator(".effects")).to_have_text("user anagains read on wiki, until 4 Jan 2027, 18:00")
    owner.confirm("Save")
    assert site.entry("users", "ana") == {"roles": [until("2027-01-04T17:00:00Z")]}
    assert site.request("/wiki/home", "ana").status == 200
    expect(owner.open("users").rows).to_contain_text("Expires in 4 days")

    def holder():
        owner.open().link("Who can").click()
        owner.field("Target").fill("wiki/home")
        owner.page.keyboard.press("Enter")
        expect(owner.link("reader").first).to_be_visible()
        return owner.rows.filter(has=owner.link("ana"))

    expect(holder()).to_contain_text("4 Jan 2027")

    clock.time = datetime.fromisoformat("2027-01-04T17:00:00Z")
    owner.page.clock.set_fixed_time(clock.time)
    assert site.request("/wiki/home", "ana").status == 403
    expect(holder()).to_have_count(0)
    expect(owner.open("users").rows).to_contain_text("reader Expired 4 Jan 2027, 18:00")


def test_reordering_by_keyboard_chooses_the_primary_role_and_keeps_every_end_as_written(site, in_berlin):
    owner = in_berlin(site)
    roles = [
        until("2026-12-01t00:00z", "reader@ended"),
        until("2027-10-31T01:30:15.123456Z"),  # the second 02:30 of that night in Berlin
        until("2027-05-01 02:00 -0330", "billing:observer"),
        until("9999-12-31T23:59:59Z", "reader@far"),
        "observer",
    ]
    site.put("users", "ana", {"roles": roles})
    primary = owner.open("users", name="ana").main.locator(".terms .name", has_text="Primary")
    shown = [box.input_value() for box in owner.main.locator("[type=datetime-local]").all()]
    assert shown == ["2026-12-01T01:00", "2027-10-31T02:30", "2027-05-01T07:30", "10000-01-01T00:59"]
    expect(primary).to_have_text("readerPrimary")
    owner.button("Move observer up").focus()
    for _ in range(3):
        owner.page.keyboard.press("Enter")
    expect(primary).to_have_text("observerPrimary")
    owner.save()
    assert site.entry("users", "ana") == {"roles": [roles[0], "observer", *roles[1:4]]}
    assert site.request("/admin/api/me", "ana").json["primary_role"] == "observer"


def test_an_end_is_changed_or_removed_only_on_purpose(site, in_berlin):
    owner = in_berlin(site)
    site.put("users", "ana", {"roles": [until("2027-02-01T00:00:00Z")]})
    end, invalid = owner.open("users", name="ana").field("End of reader"), owner.main.locator("input:invalid")
    end.press("Backspace")  # half a date
    expect(invalid).to_have_count(1)
    end.fill("2027-03-28T02:30")  # clocks skip this hour
    expect(end).to_have_js_property("validationMessage", "There is no such time in Europe/Berlin.")
    end.fill("2027-07-01T12:00")
    owner.field("Role to add").fill("reader")  # for good, beside the one that ends
    expect(invalid).to_have_accessible_name("Role to add")
    owner.field("Role to add").clear()
    owner.save()
    assert site.entry("users", "ana") == {"roles": [until("2027-07-01T10:00:00Z")]}
    owner.button("Clear the end of reader").click()
    owner.save()
    assert site.entry("users", "ana") == {"roles": ["reader"]}


def test_a_role_is_given_to_pasted_names_and_taken_again(site, in_berlin):
    owner, names = in_berlin(site), ["ana", "ben", "cn=chen,dc=example"]
    for name in names:
        site.put("users", name, {"roles": ["billing:observer"]})
    owner.open("roles", name="reader").link("Give or take").click()
    owner.field("Users").fill("\n".join([*names, " ana ", "", "Ben"]))
    owner.button("Set an end date for the role").click()
    owner.button("Review changes").click()
    expect(owner.alert.get_by_role("listitem")).to_have_text(["there is no user Ben"])
    owner.field("Create unknown users").check()
    owner.button("Review changes").click()
    expect(owner.dialog).to_contain_text("This affects 4 users.")
    expect(owner.dialog).to_contain_text("Ben differs from the user ben only by case")
    owner.confirm("Give")
    lent = {"roles": ["billing:observer", until("2027-01-08T00:00:00Z")]}
    assert [site.entry("users", name) for name in names] == [lent] * 3

    owner.link("Give or take a role").click()
    owner.field("Change").select_option("Take the role")
    owner.field("Role").fill("reader")
    owner.field("Users").fill("ana, Ben")
    owner.save("Take")
    expect(owner.page.get_by_role("status")).to_have_text("Took reader from 2 users.")
    assert [site.request("/wiki/home", name).status for name in ("ana", "Ben", "ben")] == [403, 403, 200]
