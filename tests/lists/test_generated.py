"""On generated policies and awkward rows, `where` selects what `check` allows. RBAC_LISTS sets how many are tried."""

import logging
import os
import random
from collections import Counter
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import pytest

from rbac_middleware import ConfigurationError, parse_policy

from ..support import generate
from .promise import agreed, allows

pytestmark = pytest.mark.slow

LISTS = int(os.environ.get("RBAC_LISTS", 200))

AWKWARD = ["X1", "x1 ", "Ana", "aná", "x_", "x%", "x*", "x12", "a/b", "x1/", ".", "..", "", "y\n", "x\x85", None]
TEXTS = {
    "product": [*generate.PRODUCTS * 4, "app", "app", "rbac", "rbac", "APP", "rbac ", "later", None],
    "kind": [*generate.SEGMENTS * 10, *generate.IDS * 2, "hq", *AWKWARD],
    "name": [*generate.SEGMENTS * 10, *generate.IDS * 2, "hq", *AWKWARD],
    "folder": [*generate.SCOPES * 6, *[None] * 4, "eu/sales/y", "EU", "eu ", "europe", "eu/", "/eu", "eu//y", "e_", ""],
    "team": ["sales", "sales", "sales/y", "Sales", "salesmen", "y", "..", None],
    "org": [*generate.TENANTS * 5, "other", "ACME", "acme ", "", None],
}
KINDS = {"product": "text", "kind": "odd", "name": "blind", "folder": "blind", "team": "odd", "org": "blind"}
KINDS |= {
    "owner": "blind",
    "status": "odd",
    "hidden": "boolean",
    "amount": "integer",
    "price": "decimal",
    "key": "uuid",
}
TARGETS = ["app/{name}", "app/{kind}/{name}", "{product}/{name}", "{product}/{kind}/{name}", "{product}/{kind}/{name}"]
TARGETS += ["{product}", "dns/{name}/x1", "app/x1/{name}", "{product}/{id}", "{product}/{name}/{name}", "rbac/{name}"]
SCOPES = [None, "{folder}", "{folder}", "{folder}", "eu/sales", "eu/{team}", "{folder}/{team}", "/{folder}/sales"]


def awkward_rows():
    rng = random.Random(0)
    rows = [generate.row(rng) | {name: rng.choice(texts) for name, texts in TEXTS.items()} for _ in range(150)]
    for row in rows:
        row["kind"] = "x\x7f" if row["kind"] == "x\x85" else row["kind"]  # MariaDB's latin1 lacks that character
    return rows


ROWS = awkward_rows()


@cache
def cases(seed):
    """A policy and two questions. Most subjects may do nothing, so it looks for one whose list has some rows."""
    rng = random.Random(seed)
    data = generate.policy_data(rng, conditions=seed % 5 != 0)
    if seed % 3 == 0:
        generate.with_end_dates(rng, data)
    if seed % 7 == 1:
        generate.with_plans(rng, data)
    policy, sample = parse_policy(data), [SimpleNamespace(id=1, **row) for row in ROWS[:25]]
    for _ in range(12):
        subject, request = generate.subject_or_visitor(rng, data), generate.request(rng, data)
        question = subject, request["action"], rng.choice(TARGETS)
        asked = {"ip": request["ip"], "fields": request["fields"], "scope": rng.choice(SCOPES)}
        asked["at"] = request.get("at")
        asked["tenant"] = rng.choice([None, None, "{org}"])
        if any(allows(policy, *question, row, **asked) for row in sample):
            break
    # A second question differs in one way, so that a plan which is remembered too widely would show.
    subject, action, target = question
    other = subject and replace(subject, id=rng.choice(generate.IDS), attributes=generate.attributes(rng))
    again = [
        ((other, action, target), asked),
        ((other and replace(other, tenant=rng.choice(generate.TENANTS)), action, target), asked),
        ((generate.subject_or_visitor(rng, data), action, target), asked),
        ((subject, rng.choice(["read", "create", "update"]), target), asked),
        (question, asked | {"ip": rng.choice(generate.ADDRESSES)}),
        (question, asked | {"fields": rng.choice([None, [], ["role"]])}),
        (question, asked | {"scope": rng.choice(SCOPES)}),
        *[((subject and generate.with_limit(rng, data, subject), action, target), asked)] * 2,
    ]
    return [(policy, question, asked), (policy, *rng.choice(again))]


def test_the_list_is_what_check_allows(site, caplog):
    caplog.set_level(logging.ERROR)
    table, outcomes = site.table(ROWS, indexed=["name", "folder", "org", "owner"], **KINDS), Counter()
    for number in range(LISTS):
        seed, which = divmod(number, 2)
        policy, question, asked = cases(seed)[which]
        try:
            outcomes["some" if agreed(site, table, policy, *question, **asked) else "none"] += 1
        except ConfigurationError as error:
            assert "has a regular expression where" in str(error), seed
            outcomes["refused"] += 1
        except AssertionError as error:
            pytest.fail(f"seed {seed}: {error}")
    assert outcomes["some"] > LISTS / 2, outcomes
