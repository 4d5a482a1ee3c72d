"""An object, and a subject, that fit a case. They make a difference's example."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from math import ceil, floor

from ...policy.conditions import MISSING, Compares, Facts, Placeholder, Test, as_integer, texts_of
from ...policy.subject import Subject
from ..kinds.cases import Case, values_of

_MOST_TRIED = 500


def equipped(subject: Subject, case: Case, spare_group: str) -> Subject:
    """The subject, with something for each placeholder that it can be given. A number serves an order as well."""
    values = [value for each, _ in case.answers for test in each.tests for value in values_of(test)]
    names = [value for value in values if isinstance(value, Placeholder)]
    groups = subject.groups or ((spare_group,) if Placeholder("subject.groups") in names else ())
    return replace(subject, groups=groups, attributes={each.attribute: "1" for each in names if each.attribute})


def sample(case: Case, subject: Subject, *, creating: bool) -> dict[str, object] | None:
    """An object that JSON can hold. None does not prove that there is none."""
    drafts: dict[str, list[object]] = {}
    tests = [(test, truths) for each, truths in case.answers for test in each.tests]
    for test, _ in tests:
        drafts.setdefault(test.attribute, []).extend(_drafts(test, subject))
    for values in drafts.values():
        values += ("other", None, MISSING)
    for test, truths in tests:
        if False not in truths:  # so no test of the condition may fail
            passing = (True, None) if None in truths else (True,)
            values = drafts[test.attribute]
            values[:] = [each for each in values if test.answer(each, subject, creating) in passing]
    for chosen in islice(product(*drafts.values()), _MOST_TRIED):
        obj = {name: value for name, value in zip(drafts, chosen, strict=True) if value is not MISSING}
        facts = Facts(subject, obj, creating)
        if all(facts.answer(each) in truths for each, truths in case.answers):
            return obj
    return None


def _drafts(test: Test, subject: Subject) -> Iterator[object]:
    if isinstance(test, Compares):
        if (bound := test.bound(subject)) is not None:
            yield from (ceil(bound) - 1, floor(bound), floor(bound) + 1)
        return
    for value in test.values:
        for text in () if value is None else (texts_of(value, subject) or ())[:1]:
            if text in ("true", "false"):
                yield from (True, False)
            else:
                yield text if (number := as_integer(text)) is None else number
