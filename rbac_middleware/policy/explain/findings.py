"""One test of a condition in words: what it asks, its answer, and why."""

from decimal import Decimal
from uuid import UUID

from ..conditions import MISSING, SPELLINGS, Compares, Equals, Facts, Placeholder, Test, Truth, Value, is_number
from ..subject import VISITOR, Subject
from ..targets import quoted

TRUTHS: dict[Truth, str] = {True: "true", False: "false", None: "unknown"}

_NOT_SPELLED = {
    bool: "a boolean, which is compared only with true or false",
    int: "an integer, which is compared only with an integer in its plain spelling",
    UUID: "a UUID, which is compared only with a UUID in lower case, with hyphens",
}


def finding(test: Test, facts: Facts) -> str:
    found, answer = facts.attribute(test.attribute), facts.test(test)
    if isinstance(test, Compares):
        asked = f"{test.order.replace('_', ' ')} {_value(test.value, facts.subject)}"
    else:
        asked = " or ".join(_value(value, facts.subject) for value in test.values[:8]) or "one of no values"
        asked += " or ..." * (len(test.values) > 8)
    why = _doubt(test, found, facts) if answer is None else f"it is {_shown(found)}"
    return f"{test.attribute} is {asked}: {TRUTHS[answer]}, as {why}"


def _value(value: Value, subject: Subject) -> str:
    if not isinstance(value, Placeholder):
        return "null" if value is None else quoted(value)
    texts = value.texts(subject)
    return str(value) if texts is None else f"{value} ({quoted(', '.join(texts)) if texts else 'an empty list'})"


def _shown(found: object) -> str:
    if found is None:
        return "null"
    if isinstance(found, bool):
        return TRUTHS[found]
    if isinstance(found, int):
        found = Decimal(found)  # which has no limit on the digits that it prints
    return quoted(str(found)) if isinstance(found, str | Decimal | UUID) else f"a {type(found).__name__}"


def _doubt(test: Test, found: object, facts: Facts) -> str:
    if found is MISSING:
        return "the object lacks it, or reading it raised"
    for value in test.values if isinstance(test, Equals) else (test.value,):
        if isinstance(value, Placeholder) and value.texts(facts.subject) is None:
            return f"{'a visitor' if facts.subject is VISITOR else 'the subject'} has no {value}"
    if isinstance(test, Compares):
        if is_number(found):
            return f"{test.value} is not one plain decimal"
        return f"it is {_shown(found)}, and only an integer or a Decimal has an order"
    if found is None:
        return "it is null, and an object that is being created may yet get a default"
    kind = next((kind for kind in SPELLINGS if isinstance(found, kind)), None)
    if kind in _NOT_SPELLED:
        return f"it is {_shown(found)}, {_NOT_SPELLED[kind]}"
    return f"it is a {type(found).__name__}, and only text, booleans, integers and UUIDs are tested for equality"
