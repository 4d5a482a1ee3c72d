"""Makes up an object and a subject that fit a case, for the example request that shows a change."""

from dataclasses import replace
from itertools import islice, product

from ...policy.conditions import MISSING, AttributeTest, Facts, Inputs, Placeholder
from ...policy.subject import Subject
from ..kinds.cases import Case

_MOST_TRIED = 500


def with_placeholders_filled(subject: Subject, case: Case, spare_group: str) -> Subject:
    """The subject, given the groups and attributes that the case names. "1" serves as text and as a bound."""
    names = [name for condition, _ in case.answers for name in condition.placeholders]
    groups = subject.groups or ((spare_group,) if Placeholder("subject.groups") in names else ())
    return replace(subject, groups=groups, attributes={each.attribute: "1" for each in names if each.attribute})


def example_object(case: Case, subject: Subject, *, creating: bool) -> dict[str, object] | None:
    """An object that fits the case and can be written as JSON. None does not prove that there is none."""
    drafts: dict[str, list[object]] = {}
    inputs = Inputs(subject, None, creating)
    tests = [(test, truths) for each, truths in case.answers for test in each.tests if isinstance(test, AttributeTest)]
    for test, _ in tests:
        drafts.setdefault(test.attribute, []).extend(test.examples(inputs))
    for values in drafts.values():
        values += ("other", None, MISSING)
    for test, truths in tests:
        if False not in truths:  # so no test of the condition may fail
            passing = (True, None) if None in truths else (True,)
            values = drafts[test.attribute]
            values[:] = [each for each in values if test.answer_for(each, inputs) in passing]
    for chosen in islice(product(*drafts.values()), _MOST_TRIED):
        obj = {name: value for name, value in zip(drafts, chosen, strict=True) if value is not MISSING}
        facts = Facts(subject, obj, creating)
        if all(facts.answer(each) in truths for each, truths in case.answers):
            return obj
    return None
