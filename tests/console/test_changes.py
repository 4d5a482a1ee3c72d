"""Making changes, seeing their effects first, and being told why one is refused."""

import yaml
from playwright.sync_api import expect

from .site import POLICY


def test_a_new_role_lets_a_request_through_until_that_change_is_undone(site, owner):
    site.put("users", "ana", {"name": "Ana"})
    assert site.request("/wiki/home", "ana").status == 403

    owner.open().link("New role").click()
    owner.field("Name").fill("reader")
    owner.add_rule("wiki", "read")
    owner.save("Create")
    owner.link("Users").click()
    owner.link("ana").click()
    owner.field("Role to add").fill("reader")
    owner.button("Review changes").click()
    expect(owner.dialog.locator(".effects")).to_have_text("user anagains read on wiki")
    assert site.request("/wiki/home", "ana").status == 403
    owner.confirm("Save")
    assert site.request("/wiki/home", "ana").status == 200

    owner.link("History").click()
    owner.button("Undo revision 3").click()
    expect(owner.dialog.locator(".effects")).to_have_text("user analoses read on wiki")
    owner.confirm("Undo")
    assert site.request("/wiki/home", "ana").status == 403
    assert site.entry("users", "ana") == {"name": "Ana"}


def test_the_same_can_be_done_with_the_keyboard_alone(site, owner):
    site.put("users", "ana", {})
    keyboard = owner.open().page.keyboard

    def reach(control, key="Tab"):
        expect(control).to_be_visible()
        for _ in range(40):
            if control.evaluate("control => control === document.activeElement"):
                return
            keyboard.press(key)
        raise AssertionError(f"{key} does not reach {control}")

    def use(control, key="Tab"):
        reach(control, key)
        keyboard.press("Enter")

    def confirm(verb, message):
        use(owner.dialog.get_by_role("button", name=verb))
        expect(owner.page.get_by_role("status")).to_have_text(message)

    use(owner.link("New role"))
    expect(owner.field("Name")).to_be_focused()
    keyboard.type("reader")
    use(owner.button("Add rule"))
    keyboard.type("wiki")
    for key in ("Tab", "ArrowRight", "ArrowRight", "Space"):
        keyboard.press(key)
    use(owner.button("Review changes"))
    confirm("Create", "Created reader.")
    use(owner.link("Users"), "Shift+Tab")
    use(owner.link("ana"))
    reach(owner.field("Role to add"))
    keyboard.type("reader\n")
    use(owner.button("Review changes"))
    confirm("Save", "Saved ana.")
    assert site.request("/wiki/home", "ana").status == 200

    use(owner.link("History"), "Shift+Tab")
    use(owner.button("Restore all to revision 1"))
    confirm("Restore", "Restored revision 1.")
    assert site.request("/wiki/home", "ana").status == 403


def test_groups_networks_and_capabilities_are_created_and_deleted(site, owner):
    owner.open("groups", new="yes").field("Name").fill("/staff/ops")
    owner.field("Role to add").fill("observer")
    owner.field("Scope").fill("emea")
    owner.save("Create")
    assert site.entry("groups", "/staff/ops") == ["observer@emea"]

    owner.open("networks", new="yes").field("Name").fill("office")
    owner.field("Addresses").fill("10.0.0.0/8\n\n::1")
    owner.save("Create")
    assert site.entry("networks", "office") == {"addresses": ["10.0.0.0/8", "::1"]}

    owner.open("capabilities", new="yes").field("Name").fill("release")
    owner.add_rule("wiki", "publish", "read", "read")  # a capability cannot deny, so the second press clears
    owner.save("Create")
    assert site.entry("capabilities", "release") == {"permissions": [{"wiki": "publish"}]}
    owner.button("Delete").click()
    owner.confirm("Delete")
    assert site.entry("capabilities", "release") is None


def test_a_cancelled_preview_saves_nothing_and_leaving_asks_first(site, owner):
    site.put("users", "ana", {})
    owner.open("users", name="ana").field("Display name").fill("Ana")
    owner.button("Review changes").click()
    expect(owner.dialog).to_contain_text("Nobody's access changes.")
    owner.page.keyboard.press("Escape")
    owner.page.once("dialog", lambda question: question.dismiss())
    with owner.page.expect_event("dialog"):
        owner.link("Roles").click()
    expect(owner.page).to_have_url(f"{site.url}#users?name=ana")
    expect(owner.field("Display name")).to_have_value("Ana")
    assert site.entry("users", "ana") == {}


def test_each_refusal_says_what_is_wrong(site, owner):
    site.put("roles", "reader", {"permissions": {"wiki": "read"}})
    site.put("users", "ana", {"roles": ["reader"]})
    owner.open("roles", name="reader").button("Delete").click()
    expect(owner.alert).to_contain_text("409 in_use")
    expect(owner.alert.get_by_role("listitem")).to_have_text(["it is used by users/ana"])

    owner.add_rule("wikki", "read")
    owner.field("Landing URL").fill("home")
    owner.button("Review changes").click()
    expect(owner.alert.get_by_role("listitem")).to_have_count(2)
    expect(owner.alert).to_contain_text("did you mean wiki?")
    expect(owner.alert).to_be_focused()

    site.put("roles", "reader", {"description": "Theirs"})
    owner.button("Review changes").click()
    expect(owner.alert).to_contain_text("reader has changed since you opened it")
    owner.button("Discard my changes").click()
    expect(owner.field("Description")).to_have_value("Theirs")

    owner.open("roles", new="yes").field("Name").fill("reader")
    owner.button("Review changes").click()
    expect(owner.alert).to_contain_text("This name is taken")
    assert site.entry("roles", "reader") == {"description": "Theirs"}


def test_a_conflict_is_shown_everywhere_until_the_stored_entry_is_deleted(start, visit):
    start().put("roles", "reader", {"permissions": {"wiki": "all"}})
    site = start(POLICY + "roles: {reader: {permissions: {wiki: read}}}")
    owner = visit(site.url).open("users")
    banner = owner.page.get_by_role("region", name="Conflicts")
    banner.get_by_role("link", name="roles/reader").click()
    expect(owner.main).to_contain_text("What is stored under this name is not in force")
    owner.button("Delete the stored entry").click()
    owner.confirm("Delete the stored entry")
    expect(banner).to_have_count(0)
    assert site.entry("roles", "reader") == {"permissions": {"wiki": "read"}}


def test_lists_are_paged_and_searched_and_the_policy_can_be_downloaded(start, visit):
    users = {f"user{number:02}": {"name": f"Person {number + 100}"} for number in range(60)}
    owner = visit(start(POLICY + yaml.safe_dump({"users": users})).url).open("users")
    expect(owner.rows).to_have_count(50)
    owner.button("Show more").click()
    expect(owner.rows.get_by_role("link")).to_have_text(list(users))
    owner.field("Search users").fill("R57")
    expect(owner.rows.get_by_role("link")).to_have_text(["user57"])
    owner.field("Search users").fill("person 103")
    expect(owner.rows.get_by_role("link")).to_have_text(["user03"])
    with owner.page.expect_download() as download:
        owner.button("Download policy").click()
    assert yaml.safe_load(download.value.path().read_text())["users"] == users


def test_a_refused_request_leads_from_its_event_to_its_explanation(site, owner):
    site.put("roles", "reader", {"permissions": {"wiki/secret": "deny", "wiki": "read"}})
    site.put("users", "ana", {"roles": ["reader"]})
    assert site.request("/wiki/secret", "ana").status == 403
    owner.open("events").field("Kind").select_option("Refused")
    expect(owner.rows).to_have_count(1)
    owner.link("Why?").click()
    expect(owner.main).to_contain_text("reader denies it: wiki/secret: deny")
    owner.link("Change the question").click()
    owner.field("Target").fill("wiki/home")
    owner.button("Explain").click()
    expect(owner.page.get_by_role("heading", level=2)).to_have_text("Allowed")
