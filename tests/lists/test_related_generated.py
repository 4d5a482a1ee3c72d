"""On generated conditions about related rows, `where` agrees with `check` on a plain object and on the library's row.

RBAC_LISTS sets how many are tried.
"""

import logging
import os
import random
from collections import Counter

import pytest

from rbac_middleware import ConfigurationError, Subject

from .promise import policy_of
from .sites import SQLAlchemySite
from .world import NOW, plain

pytestmark = pytest.mark.slow

LISTS = int(os.environ.get("RBAC_LISTS", 60))
CHECKED = 8  # of the library's rows for each list, since each takes some queries

LINKS = {
    "doc": {"project": "project", "shelf": "shelf"},
    "project": {"parent": "project", "settings": "settings"},
    "settings": {"project": "project"},
    "member": {"project": "project", "team": "team"},
}
COLLECTIONS = {
    "doc": {"teams": "team"},
    "project": {"members": "member", "children": "project", "docs": "doc"},
    "team": {"members": "member", "docs": "doc"},
    "shelf": {"docs": "doc"},
}
TEXTS = ["{subject}", "{subject}", "{subject.groups}", "{context.token}", "bo", None, ["bo", None], "{subject.lacking}"]
NUMBERS = [1, [5, 9], None, "{subject.level}", "{subject}", {"above": 1}, {"at_most": "{subject.level}"}]
BOUNDS = ["{now}", "{now}", "{now + 1h}", "{now - 1d}", "{now+2h}", "2026-10-25T00:30:00.5Z"]
TIMES = [None, *({order: bound} for order in ("above", "below", "at_least", "at_most") for bound in BOUNDS)]
DATED = {"instant": TIMES, "clock": TIMES, "day": TIMES}
VALUES = {
    "doc": {"number": NUMBERS, **DATED},
    "project": {"public": [True, False, None], "id": NUMBERS, **DATED},
    "settings": {"level": NUMBERS},
    "member": {"role": ["owner", ["owner", "manager"], None], "level": NUMBERS, **DATED},
    "team": {"id": [*NUMBERS, {"above": "{now}"}]},
    "shelf": {"room": NUMBERS},
}
OF_THE_REQUEST = [{"{subject.level}": 5}, {"{context.token}": "bo"}, {"{context.open}": True}]
SUBJECTS = [Subject("ana", groups=["bo", "Ana"], attributes={"level": 5}), Subject("Ana"), Subject("bo"), None]
CONTEXTS = [None, {"token": "ana", "open": True}, {"token": "bo", "open": "1"}]
ZONES = ["UTC", "UTC", "Europe/Berlin", "America/Los_Angeles", None]


def entry(rng, table, steps, lacking):
    """A key and its value, which go through so many links and collections."""
    links, collections = LINKS.get(table, {}), COLLECTIONS.get(table, {})
    if not steps:
        values = {"name": TEXTS, **VALUES[table]}
        name = rng.choice(["name", "name", *(each for each in values if each != lacking)])
        return name, rng.choice(values[name])
    name = rng.choice([*links, *collections])
    if name in collections:
        depths = [steps - 1, *([0] if rng.random() < 0.4 else [])]
        return name, {"any": dict(entry(rng, collections[name], each, lacking) for each in depths)}
    if steps == 1 and rng.random() < 0.15:
        return name, None
    key, value = entry(rng, links[name], steps - 1, lacking)
    return f"{name}.{key}", value


def case(seed, lacking):
    rng = random.Random(seed)
    table = rng.choice(["doc", "doc", "project", "project", "member", "team", "settings", "shelf"])

    def condition():
        entries = dict(
            entry(rng, table, rng.choice([0, 1, 1, 1, 2, 2, 3, 4]), lacking) for _ in range(rng.choice([1, 1, 2]))
        )
        return entries | (rng.choice(OF_THE_REQUEST) if rng.random() < 0.1 else {})

    def term(name):
        return rng.choice([name, name, f"not {name}"])

    rules = rng.choice(
        [
            {f"if {term('a')}": "all"},
            {f"if {term('a')}": "deny", "always": "all"},
            {f"if {term('a')}": "all", f"if {term('b')}": "all"},
            {f"if {term('a')} and {term('b')}": "all"},
            {f"if {term('a')} and {term('b')}": "deny", "always": "all"},
            {f"if {term('a')}": "deny", f"if {term('b')}": "all"},
        ]
    )
    sections = {"conditions": {"a": condition(), "b": condition()}, "anonymous_roles": ["user"]}
    if zone := rng.choice(ZONES):
        sections["stored_time_zone"] = zone
    question = rng.choice(SUBJECTS), rng.choice(["read", "read", "create"]), "app/rows"
    return table, rules, sections, question, {"context": rng.choice(CONTEXTS), "at": NOW}


def test_the_list_and_both_checks_agree(site, world, caplog):
    caplog.set_level(logging.ERROR)
    is_alchemy, outcomes = isinstance(site, SQLAlchemySite), Counter()
    objects = plain(with_zones=not is_alchemy or site.database == "postgresql")
    for seed in range(LISTS):
        name, rules, sections, question, asked = what = case(seed, lacking=None if is_alchemy else "clock")
        policy, (model, rows) = policy_of({"app/rows": rules}, **sections), world[name]
        expected = {each.id: bool(policy.check(*question, obj=each, **asked)) for each in objects[name]}
        try:
            condition = policy.where(*question, model, **asked)
            listed, answers = site.ids(model, condition), site.answers(model, condition)
        except ConfigurationError as error:
            assert "set `stored_time_zone`" in str(error) and "stored_time_zone" not in sections, (seed, what)
            outcomes["refused"] += 1
            continue
        assert listed == {id for id, allowed in expected.items() if allowed}, (seed, what)
        assert answers == expected, (seed, what)
        for row in random.Random(seed).sample(rows, min(len(rows), CHECKED)):
            assert bool(policy.check(*question, obj=row, **asked)) is expected[row.id], (seed, row.id, what)
        outcomes["some" if 0 < len(listed) < len(rows) else "all or none"] += 1
    assert outcomes["some"] > LISTS / 3, outcomes
