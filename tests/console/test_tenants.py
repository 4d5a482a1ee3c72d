"""The master tenant's view, and that of a tenant's own administrator."""

import pytest
from playwright.sync_api import expect

POLICY = """
products: [wiki, billing]
roles:
  reader: {permissions: {wiki: read}}
  auditor: {locked: true, permissions: {billing: read}}
  operator:
    locked: {except: [wiki/own]}
    permissions: {wiki: read}
    overrides: {billing/plans: read}
tenants:
  hq: {master: true}
  acme: {ceiling: unlimited}
"""


@pytest.fixture
def site(start):
    return start(POLICY, tenant="hq")


def test_the_master_creates_a_tenant_and_a_user_in_it(site, visit):
    master = visit(site.url, tenant="hq").open("tenants", new="yes")
    master.field("Name").fill("globex")
    master.field("Role to add").fill("wiki:admin")
    master.save("Create")
    master.link("Its users").click()
    master.link("New user").click()
    master.field("Name").fill("gus")
    master.save("Create")
    assert site.entry("tenants", "globex") == {"ceiling": ["wiki:admin"]}
    assert site.entry("tenants/globex/users", "gus") == {}
    expect(master.open("users", tenant="globex").rows).to_have_count(1)
    master.page.get_by_role("combobox", name="Tenant").select_option("acme")
    expect(master.main).to_contain_text("There are no users yet.")


def test_a_tenant_copies_a_shared_role_and_links_it_again(site, visit):
    admin = visit(site.url, tenant="acme").open("roles", name="reader", tenant="hq")
    expect(admin.main).to_contain_text("Tenant acme")
    expect(admin.link("Networks").or_(admin.button("Download policy"))).to_have_count(0)
    admin.rule(0).get_by_role("button", name="update:").click()
    admin.save()
    assert site.entry("tenants/acme/roles", "reader") == {"permissions": [{"wiki": "read, update"}]}
    assert site.entry("roles", "reader") == {"permissions": {"wiki": "read"}}
    admin.button("Relink").click()
    admin.confirm("Relink")
    assert site.entry("tenants/acme/roles", "reader") == site.entry("roles", "reader")

    site.put("tenants/hq/users", "later", {})  # a revision that the tenant does not see
    admin.open("revisions").button("Restore all to revision 1").click()
    admin.confirm("Restore")
    assert site.entry("tenants/acme/roles", "reader") == {"permissions": [{"wiki": "read, update"}]}


def test_a_locked_role_takes_only_the_overrides_that_it_leaves_open(site, visit):
    admin = visit(site.url, tenant="acme").open("roles", name="auditor")
    expect(admin.main).to_contain_text("A tenant cannot change it.")
    expect(admin.main.locator("input, button")).to_have_count(0)

    admin.open("roles", name="operator")
    expect(admin.main.locator("input, button")).to_have_text(["Add override", "Review changes"])
    admin.add_rule("wiki/own/notes", "update", grid="This tenant's overrides")
    admin.save()
    assert site.entry("tenants/acme/roles", "operator") == {"overrides": [{"wiki/own/notes": "update"}]}
    expect(admin.group("Overrides")).to_contain_text("billing/plans")


def test_a_plan_is_offered_only_as_a_ceiling_and_its_tenant_sees_what_it_cuts_off(site, visit):
    master = visit(site.url, tenant="hq").open("roles", new="yes")
    master.field("Name").fill("basic")
    master.field("Plan").check()
    master.add_rule("wiki", "read")
    master.add_rule("rbac", "all")
    master.save("Create")
    expect(master.main.locator("header .badge")).to_have_text(["Plan"])
    expect(master.link("Give or take")).to_have_count(0)
    for collection, offered in [("users", 0), ("groups", 0), ("roles", 0), ("tenants", 1)]:
        offers = master.offers(master.open(collection, new="yes").field("Role to add"))
        expect(offers.and_(master.page.locator("[value=reader]"))).to_have_count(1)
        expect(offers.and_(master.page.locator("[value=basic]"))).to_have_count(offered)

    site.put("tenants", "globex", {"ceiling": ["basic"]})
    admin = visit(site.url, tenant="globex").open("roles", name="auditor")
    cut_off = admin.page.get_by_role("region", name="ceiling cuts off")
    expect(cut_off.get_by_role("listitem")).to_have_text(["read on billing"])
    admin.open("roles", name="reader")
    expect(cut_off.or_(admin.field("Plan"))).to_have_count(0)
