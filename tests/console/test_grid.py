"""The grid never changes what a role means, except where it is told to."""

from playwright.sync_api import expect

from .site import POLICY

RULES = [
    ("wiki/a#owner", "deny update"),
    ("wiki/b", "read"),
    ("wiki/b", "deny"),
    ("wiki/c", "Read, DENY write"),
    ("wiki/{subject}", "full"),
    ("wiki", "write, publish"),
    ("billing/cards", "none"),
    ("billing/plans/.", "all"),
]
ROLE = {
    "enabled": "yes",
    "inherits": "billing:observer",
    "source_ip_filter": "# the office\nallow 10.0.0.0/8\n",
    "permissions": [{target: words} for target, words in RULES],
    "overrides": {"billing/x": ["read", "update"], "billing/y": "none"},
}


def test_saving_one_field_sends_only_that_field(site, owner):
    site.put("roles", "mixed", ROLE)
    owner.open("roles", name="mixed").field("Description").fill("New")
    with owner.page.expect_request(lambda sent: sent.method == "PATCH" and "preview" not in sent.url) as sent:
        owner.save()
    assert (sent.value.post_data_json, sent.value.headers["if-match"]) == ({"description": "New"}, '"1"')
    assert repr(site.entry("roles", "mixed")) == repr({**ROLE, "description": "New"})


def test_changing_one_rule_keeps_the_order_and_spelling_of_the_others(site, owner):
    site.put("roles", "mixed", ROLE)
    owner.open("roles", name="mixed").rule(1).get_by_role("button", name="publish: not set").click()
    owner.rule(3).get_by_role("button", name="Move up").click()
    owner.rule(6).get_by_role("button", name="Remove").click()
    owner.save()
    rules = [RULES[0], ("wiki/b", "read, publish"), RULES[3], RULES[2], RULES[4], RULES[5], RULES[7]]
    assert site.entry("roles", "mixed") == {**ROLE, "permissions": [{target: words} for target, words in rules]}


def test_targets_that_look_like_numbers_keep_their_order(start, visit):
    site = start("roles: {'identity:user-admin': {permissions: {'*': all, rbac: all}}}\nroutes: {'/wiki/{page}': w}")
    site.put("roles", "years", {"permissions": {"2030": "deny", "20*": "read", "1999": "update"}})
    owner = visit(site.url).open("roles", name="years")
    owner.add_rule("__proto__", "read")
    owner.save()
    rules = [{"2030": "deny"}, {"20*": "read"}, {"1999": "update"}, {"__proto__": "read"}]
    assert site.entry("roles", "years") == {"permissions": rules}


def test_cells_and_words_follow_each_other(owner):
    owner.open("roles", new="yes").add_rule("wiki")
    words = owner.rule(0).get_by_label("In words")
    for before, cell, after in [
        ("none", "read: not set", "read"),
        ("read, update", "read: allowed", "update, deny read"),
        ("deny read", "read: denied", "none"),
        ("deny update", "publish: not set", "publish, deny update"),
        ("write", "read: not set", "write, read"),
        ("write", "delete: allowed with write", "create, update, deny delete"),
        ("deny write", "create: denied with write", "deny update, deny delete"),
        ("FULL", "grant: allowed with all", "all, deny grant"),
        ("all, deny grant", "grant: denied", "all"),
        ("read, deny delete", "all: not set", "all, deny delete"),
        ("all", "all: allowed", "deny"),
        ("deny", "all: denied", "none"),
    ]:
        words.fill(before)
        owner.button(cell).dispatch_event("click")
        assert (before, cell, words.input_value()) == (before, cell, after)
    words.fill("deny")
    expect(owner.button("read: denied with all")).to_be_disabled()


def test_conditions_are_shown_chosen_and_kept_on_a_phone(start, visit):
    conditions = "conditions: {own: {owner: '{subject}'}, draft: {status: draft}, live: {deleted_at: null}}\n"
    site = start(POLICY + conditions + "roles: {reader: {permissions: {wiki: {if live: read}}}}")
    pages = {"if not live": "deny update", "if own and draft": ["update", "delete"], "always": "read"}
    site.put("roles", "author", {"permissions": {"wiki/pages": pages}, "overrides": {"billing": "read"}})
    owner = visit(site.url, viewport={"width": 390, "height": 800})
    expect(owner.open("roles", name="reader").rule(0)).to_contain_text("if live")

    owner.open("roles", name="author").add_rule("wiki/notes", "read")
    menus = owner.field("Condition")
    assert [each.input_value() for each in menus.all()] == [*pages, "always"]  # and none for the override
    menus.last.select_option("if not draft")
    menus.last.select_option("if not draft and own")
    owner.rule(0).get_by_role("button", name="publish: not set").click()
    assert owner.page.evaluate("[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= 390)")
    owner.button("Review changes").click()
    expect(owner.dialog).to_contain_text("wiki/notes if not draft and own: read")
    expect(owner.dialog).to_contain_text("gains read on wiki/notes if not draft and own")
    owner.confirm("Save")
    rules = [
        {"wiki/pages": {"if not live": "publish, deny update"}},
        {"wiki/pages": {"if own and draft": "update, delete"}},
        {"wiki/pages": "read"},
        {"wiki/notes": {"if not draft and own": "read"}},
    ]
    assert site.entry("roles", "author")["permissions"] == rules

    owner = visit(start().url).open("roles", name="author")  # the file has dropped its conditions
    assert [each.input_value() for each in owner.field("Condition").all()] == [*list(pages)[:2], "if not draft and own"]


def test_targets_are_offered_and_doubted_as_they_are_typed_and_in_the_preview(site, owner):
    site.put("roles", "reader", {"permissions": {"wiki": "all", "billing/old": "read"}})
    site.put("users", "ana", {"roles": ["reader"]})
    doubts = owner.open("roles", name="reader").main.get_by_role("region", name="Check these").get_by_role("listitem")
    expect(doubts).to_contain_text(["no route asks about billing/old"])
    offers = owner.offers(owner.rule(0).get_by_label("Target")).all()
    assert [each.get_attribute("value") for each in offers] == ["billing", "wiki", "wiki/*"]
    assert "/wiki/" in offers[-1].get_attribute("label")

    owner.rule(1).get_by_role("button", name="Remove").click()
    expect(doubts).to_have_count(0)
    owner.add_rule("wiki/Q1%20plan", "read")
    expect(doubts).to_contain_text(["wiki/Q1%20plan may come from a URL"])
    owner.add_rule("billing", "read")
    owner.button("Review changes").click()
    expect(owner.dialog.get_by_role("listitem")).to_contain_text(["wiki: all", "may come from", "no route"])
    expect(owner.dialog).to_contain_text("This affects 1 user.")


def test_a_write_that_needs_read_is_not_shown_as_allowed_without_it(start, visit):
    site = start(POLICY.replace("billing]", "{billing: {write_needs_read: true}}]"))
    rules = {"billing/a": "update, deny read", "billing/b": "update", "billing/c": "read, update", "wiki": "update"}
    site.put("roles", "poster", {"permissions": rules})
    owner = visit(site.url).open("roles", name="poster")
    unsure = "allowed only if another rule allows read"
    for place, said in enumerate(["refused, since this product needs read too", unsure, "allowed", "allowed"]):
        expect(owner.rule(place).get_by_role("button", name=f"update: {said}", exact=True)).to_be_visible()
    owner.rule(3).get_by_label("Target").fill("billing/d")
    expect(owner.rule(3).get_by_role("button", name=f"update: {unsure}")).to_be_visible()
