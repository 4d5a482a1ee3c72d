"""Makes up a subject, a context and an object that fit a case, for the example request that shows a change."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice, product
from typing import Any, NamedTuple, TypeVar

from ...policy.attributes import as_context
from ...policy.conditions import (
    MISSING,
    AnyItem,
    AttributeTest,
    ComparesTime,
    Facts,
    Inputs,
    Linked,
    Placeholder,
    RequestHas,
    Test,
    Truth,
    texts_of,
)
from ...policy.subject import VISITOR, Subject
from ..kinds.cases import Case
from ..kinds.steps import spend

_MOST_OBJECTS = 500
_MOST_REQUESTS = 20

_Key = TypeVar("_Key")


class Step(NamedTuple):
    """One name on the way to an attribute."""

    name: str
    is_collection: bool = False


Way = tuple[Step, ...]


class MadeUp(NamedTuple):
    """The subject of an example, and its keywords `obj` and `context` where it needs them. JSON can hold them."""

    subject: Subject
    details: dict[str, Any]


def made_up(case: Case, subject: Subject, spare_group: str, *, creating: bool) -> MadeUp | None:
    """None does not prove that nothing fits."""
    for inputs in _requests(case, subject, spare_group, creating):
        for obj in _objects(case, inputs):
            spend(10 + 5 * len(case.answers))
            facts = Facts(inputs.subject, obj, creating, inputs.context)
            if all(facts.answer(each) in truths for each, truths in case.answers):
                details = {"obj": obj, "context": dict(inputs.context)}
                return MadeUp(inputs.subject, {name: value for name, value in details.items() if value})
    return None


def why_no_example(case: Case) -> str | None:
    """For a case that has none: the likeliest cause, if a condition does more than test plain attributes."""
    leaves = [(condition, *leaf) for condition, _ in case.answers for leaf in _leaves(condition.tests)]
    causes = [condition for condition, _, test in leaves if isinstance(test, ComparesTime)]
    causes += (condition for condition, way, test in leaves if way or isinstance(test, RequestHas))
    return f"no example request could be made up for the condition {causes[0].name}" if causes else None


def _leaves(tests: Iterable[Test], way: Way = ()) -> Iterator[tuple[Way, AttributeTest | RequestHas]]:
    for test in tests:
        if isinstance(test, Linked):
            yield from _leaves([test.test], (*way, Step(test.link)))
        elif isinstance(test, AnyItem):
            yield from _leaves(test.tests, (*way, Step(test.attribute, is_collection=True)))
        else:
            yield way, test


def _requests(case: Case, subject: Subject, spare_group: str, creating: bool) -> Iterator[Inputs]:
    """The subject and a context, with each name that the case needs. "1" serves as text and as a bound."""
    names = [name for condition, _ in case.answers for name in condition.placeholders]
    if subject is not VISITOR and not subject.groups and Placeholder("subject.groups") in names:
        subject = replace(subject, groups=(spare_group,))

    def with_values(values: Mapping[Placeholder, object]) -> Inputs:
        given = [(each.is_context, each.attribute or "", value) for each, value in values.items()]
        attributes: Any = {name: value for is_context, name, value in given if not is_context}
        context = as_context({name: value for is_context, name, value in given if is_context})
        return Inputs(
            subject if subject is VISITOR else replace(subject, attributes=attributes), None, creating, context
        )

    ones = {each: "1" for each in names if each.attribute}
    tests = [(test, truths) for each, truths in case.answers for test in each.tests if isinstance(test, RequestHas)]
    drafts: dict[Placeholder, list[object]] = {}
    for test, _ in tests:
        for value in test.values:
            texts = (True, False) if isinstance(value, bool) else texts_of(value, with_values(ones)) or ()
            drafts.setdefault(test.tested, []).extend(texts)
    drafts = {name: [*values, "other", None] for name, values in drafts.items()}
    for test, truths in tests:
        values = drafts.get(test.tested, [])
        values[:] = [each for each in values if _may_fit(test.answer(with_values({**ones, test.tested: each})), truths)]
    return (with_values({**ones, **chosen}) for chosen in _choices(drafts, _MOST_REQUESTS))


def _objects(case: Case, inputs: Inputs) -> Iterator[dict[str, object]]:
    """Objects worth trying. Each of their collections has one item."""
    tests = [
        ((*way, Step(test.attribute)), test, truths)
        for condition, truths in case.answers
        for way, test in _leaves(condition.tests)
        if isinstance(test, AttributeTest)
    ]
    drafts: dict[Way, list[object]] = {}
    for way, test, _ in tests:
        drafts.setdefault(way, []).extend(test.examples(inputs))
    for values in drafts.values():
        values += ("other", None, MISSING)
    of_item = Inputs(inputs.subject, None, False, inputs.context)
    for way, test, truths in tests:
        about = of_item if any(step.is_collection for step in way) else inputs
        drafts[way] = [each for each in drafts[way] if _may_fit(test.answer_for(each, about), truths)]
    return map(_nested, _choices(drafts, _MOST_OBJECTS))


def _may_fit(answer: Truth, truths: frozenset[Truth]) -> bool:
    """Whether one test may have this answer, if its whole condition is to have one of `truths`."""
    return False in truths or answer is True or (answer is None and None in truths)


def _choices(drafts: Mapping[_Key, list[object]], most: int) -> Iterator[dict[_Key, object]]:
    return (dict(zip(drafts, chosen, strict=True)) for chosen in islice(product(*drafts.values()), most))


def _nested(values: Mapping[Way, object]) -> dict[str, object]:
    """One object with each value at the end of its way. A name that leads on is given no value of its own."""
    obj: dict[str, object] = {}
    onward: dict[Step, dict[Way, object]] = {}
    for (step, *rest), value in values.items():
        if rest:
            onward.setdefault(step, {})[tuple(rest)] = value
        elif value is not MISSING:
            obj[step.name] = value
    for step, inner in onward.items():
        obj[step.name] = [_nested(inner)] if step.is_collection else _nested(inner)
    return obj
