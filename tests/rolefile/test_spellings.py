"""Ordinary files just work, however they were typed and saved."""

import codecs
import gc
import json
import os
import sys
import unicodedata
from contextlib import ExitStack

import pytest

from rbac_middleware import PolicyError, Subject, load_policy, parse_policy
from rbac_middleware.cli.importers.common import literal
from rbac_middleware.rolefile.collector import collector_paused
from rbac_middleware.rolefile.compiler import compile_documents
from rbac_middleware.rolefile.loading import compile_files
from rbac_middleware.rolefile.nodes import from_data

ACTIONS = ("create", "read", "update", "delete", "grant")
TEXT = """\
roles:
  café:
    permissions:
      billing/cards: deny
      billing: [read, update]
"""


def allowed(policy, target, role="café", **details):
    return [action for action in ACTIONS if policy.check(Subject("ana", [role]), action, target, **details)]


def assert_read_right(policy):
    assert (allowed(policy, "billing/x"), allowed(policy, "billing/cards")) == (["read", "update"], [])


@pytest.mark.parametrize(
    "permissions",
    [
        "{billing/cards: deny, billing: 'read, update'}",
        "{' /billing/ cards/ ': DENY, billing: ' Read ,UPDATE, '}",
        "[billing/cards: deny, billing: read, billing: update]",
        "['billing/cards, deny', 'billing, read, update']",
        "|\n      # cards first\n      billing/cards, deny\n\n      billing, read, update  # the rest\n",
        "{billing/cards: deny, billing: [all, deny create, deny delete, deny grant]}",
        "{billing/cards: deny full, billing: [write, read, deny create, deny delete]}",
    ],
)
def test_spellings_of_rules(permissions):
    assert_read_right(parse_policy(f"roles:\n  café:\n    permissions: {permissions}"))


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        *(TEXT.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "  \n").rstrip(),
        f"\ufeff# roles\n---\nversion: 1\n{TEXT}...\n",
        f"---\n{TEXT}---\n",
        json.dumps(
            {
                "roles": {
                    "café": {
                        "name": "😀\\ud83d",
                        "permissions": {"billing/cards": "deny", "billing": ["read", "update"]},
                    }
                }
            },
            indent="\t",
        ),
        {
            "version": 1,
            "roles": {"café": {"enabled": True, "permissions": ("billing/cards, deny", {"billing": "read, update"})}},
        },
    ],
)
def test_ways_of_saving(data):
    assert_read_right(parse_policy(data))


def test_merged_rules_stand_where_the_merge_key_is_written():
    policy = parse_policy("""
roles:
  base: &role
    enabled: no
    permissions: &rules {billing: all, wiki: read}
  café:
    <<: *role
    enabled: On
    permissions:
      billing/cards: deny
      <<: *rules
      billing: [read, update]
""")
    assert_read_right(policy)
    assert allowed(policy, "wiki") == ["read"]


@pytest.mark.parametrize("name", ["no", "007", "12:30", "1e3", "null", "2026-01-01", "0x10"])
def test_names_stay_text(name):
    policy = parse_policy(
        f"roles:\n  {name}:\n    permissions:\n      {name}: read\nusers:\n  {name}:\n    roles:\n    - {name}"
    )
    assert policy.check(Subject(name), "read", name)


def denying(pattern):
    return parse_policy({"roles": {"café": {"permissions": {pattern: "deny", "b": "read"}}}})


def test_an_invisible_character_cannot_blunt_a_deny():
    formats = [chr(code) for code in range(sys.maxunicode) if unicodedata.category(chr(code)) == "Cf"]
    for unseen in (*formats, "\ufe00", "\ufe0f", "\U000e0100", "\u034f", "\u3164"):
        for name in (f"cards{unseen}", f"é{unseen}é", f"{unseen}کارت", f"کارت{unseen}"):
            with pytest.raises(PolicyError, match=f"invisible character, `U.{ord(unseen):04X}`"):
                denying(f"b/{name}")


@pytest.mark.parametrize(
    "name",
    [
        "👩\u200d💻",
        "❤\ufe0f",
        "🏳\ufe0f\u200d🌈",
        "1\ufe0f\u20e3",
        "🏴\U000e0067\U000e0062\U000e0077\U000e006c\U000e0073\U000e007f",
        "می\u200cروم",
        "ශ්\u200dරී",
        "അവന്\u200d",
        "葛\U000e0100城",
    ],
)
def test_joiners_and_selectors_stay_where_spelling_needs_them(name):
    assert (allowed(denying(f"b/{name}"), f"b/{name}"), allowed(denying(f"b/{name}"), "b/x")) == ([], ["read"])


@pytest.mark.parametrize("name", ["a,b", "a\ufe0f", "a\u3164", "a\u200e"])
def test_an_importer_can_write_any_name_as_a_pattern(name):
    policy = denying(f"b/{literal(name)}")
    assert (allowed(policy, f"b/{name}"), allowed(policy, "b/a")) == ([], ["read"])


def test_a_literal_comma_is_written_in_brackets():
    assert allowed(denying("b/a[,]b"), "b/a,b") == []


@pytest.mark.parametrize("space", ["\xa0", "\u3000"])
@pytest.mark.parametrize(
    "line",
    [
        "# Note:_a",
        "name: a  # Note:_a",
        "name: Note:_a, note:_b",
        "name: 'Note:_{a:_b}'",
        'name: "a\n      Note:_b"',
        "name: |\n      Note:_a\n      _b",
        "name: >-\n      a\n      Note:_b",
        "overrides: {} # {a:_b}",
    ],
)
def test_a_wide_or_no_break_space_is_text_in_a_value_or_comment(line, space):
    assert_read_right(parse_policy(f"{TEXT}    {line.replace('_', space)}"))


def test_an_ipv6_address_that_yaml_takes_for_a_number_stays_an_address():
    policy = parse_policy(f"networks:\n  lab: 2001:0:0:0:0:0:0:1\n{TEXT}    source_ip_filter: |\n      ALLOW lab\n")
    assert (allowed(policy, "billing", ip="2001::1"), allowed(policy, "billing", ip="2001::2")) == (
        ["read", "update"],
        [],
    )


def test_a_folder_is_merged_without_its_tests_or_hidden_files(tmp_path):
    (tmp_path / "a.yaml").write_text("products: billing\ngroups: {staff: café}", encoding="utf-8")
    (tmp_path / "b.YML").write_text(f"products: wiki\n{TEXT}", encoding="utf-8")
    for name in ("b_test.yaml", ".#b.yaml", "notes.txt"):
        (tmp_path / name).write_text("junk")
    policy = load_policy(tmp_path)
    assert_read_right(policy)
    assert policy.check(Subject("ana", ["wiki:admin"], ["staff"]), "read", "billing")


def test_whatever_the_path_is_the_error_is_a_policy_error(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "empty").mkdir()
    (tmp_path / "dangling").mkdir()
    (tmp_path / "dangling" / "a.yaml").symlink_to("gone")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(32 * 1024 * 1024 + 1)
    for name, message in [
        ("pipe", "not an ordinary file"),
        ("loop", "cannot be read"),
        ("empty", "no *.yaml"),
        ("dangling", "cannot be read"),
        ("nul\0", "cannot be read"),
        ("huge", "over 32 MiB"),
    ]:
        with pytest.raises(PolicyError) as raised:
            load_policy(tmp_path / name)
        assert message in str(raised.value)


def test_a_dict_that_holds_itself_or_other_objects_is_a_policy_error():
    looping = {}
    looping["roles"] = looping
    for data in (looping, {"roles": {"a": object()}}, {"roles": {None: {}}}, {"version": 10**5000}, [], None):
        with pytest.raises(PolicyError):
            parse_policy(data)


@pytest.mark.parametrize("enabled", [False, True])
def test_a_load_leaves_the_cycle_collector_as_it_was(enabled):
    (gc.enable if enabled else gc.disable)()
    thresholds = gc.get_threshold()
    try:
        with pytest.raises(PolicyError):
            parse_policy("roles: [")
        assert (gc.isenabled(), gc.get_threshold()) == (enabled, thresholds)
    finally:
        gc.enable()


def test_what_the_app_tells_the_collector_during_a_load_stays():
    thresholds = gc.get_threshold()
    try:
        with collector_paused():
            gc.disable()
            gc.set_threshold(12_345)
        assert (gc.isenabled(), gc.get_threshold()) == (False, (12_345, *thresholds[1:]))
    finally:
        gc.enable()
        gc.set_threshold(*thresholds)


def test_the_collector_resumes_when_the_first_of_two_loads_ends():
    thresholds, first, second = gc.get_threshold(), ExitStack(), ExitStack()
    with second:
        with first:
            for each in (first, second):
                each.enter_context(collector_paused())
            assert gc.get_threshold()[0] == 0
        assert gc.get_threshold() == thresholds
    assert gc.get_threshold() == thresholds


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(("unsure", "plain"), [("[[:alpha:]]", r"[\[a]"), ("[a&&b]", r"[a&\&b]"), ("[a||b]", "a||b")])
def test_a_class_that_a_later_python_may_read_otherwise_is_refused(unsure, plain):
    with pytest.raises(PolicyError, match="may change meaning"):
        parse_policy({"roles": {"r": {"permissions": {f"app/~{unsure}": "read"}}}})
    policy = parse_policy({"roles": {"r": {"permissions": {f"app/~{plain}": "read"}}}})
    assert policy.check(Subject("ana", ["r"]), "read", "app/a")


@pytest.mark.parametrize(
    "text",
    [
        "roles: {a: {permissions: {b/pay_slips: deny}}}",
        "roles: {a: {permissions: {'b#net_pay': deny}}}",
        "roles: {temp_staff: {}}",
        "{roles: {a: {}}, groups: {Temp_Staff: a}}",
        "users: {ana_lee: {}}",
        "{roles: {a: {}}, users: {ana: {roles: a@north_east}}}",
        "tenants: {acme_ltd: {}}",
        "routes: {/pay: b/pay_slips}",
    ],
)
def test_a_look_alike_space_in_a_name_gets_a_warning(text):
    spaces = [chr(code) for code in range(0x10000) if unicodedata.category(chr(code)) == "Zs"]
    for space in spaces:
        _, warnings = compile_files([("roles.yaml", text.replace("_", space))])
        named = [f"look-alike space `U+{ord(space):04X}`" in each.message for each in warnings]
        assert named == ([] if space == " " else [True])


def test_the_parts_of_a_limit_are_joined_by_commas_or_semicolons():
    def rates(text):
        return compile_documents([from_data({"rate_limits": {"subjects": text}}, "")]).model.rate_limits.subjects

    for text in "900/day,20/second", "900 per day, 20 per second", "20/second;900/day":
        assert rates(text)["*"].rates == ((1, 20), (86400, 900))
    for text in "1,500/day", "20/second,1,500/day", "1/1,000 days":
        with pytest.raises(PolicyError, match="a comma inside a number"):
            rates(text)
