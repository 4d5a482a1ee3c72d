"""The entries of one condition: what each tests, and the values and bounds that it tests for."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, tzinfo
from typing import TypeVar

from ..policy.clock import EXAMPLE
from ..policy.conditions import (
    BOOLEANS,
    MAX_DIGITS,
    ORDERS,
    UNITS,
    AnyItem,
    Compares,
    ComparesTime,
    Equals,
    Linked,
    ObjectTest,
    Placeholder,
    RequestHas,
    Test,
    Value,
    as_decimal,
)
from ..policy.targets import quoted
from .nodes import Node
from .reader import Reader

MAX_STEPS = 4  # links and collections in one path
MAX_DAYS = 365_000  # from now, which keeps a bound within the calendar

_BRACES = re.compile(r"\A\s*\{.*\}\s*\Z|\{\s*(?:subject|tenant)\b", re.DOTALL | re.IGNORECASE)
_LOOKS_LIKE_CONTEXT = re.compile(r"\{\s*context\b", re.IGNORECASE)
_LOOKS_LIKE_NOW = re.compile(r"\{\s*now\b", re.IGNORECASE)
_LOOKS_LIKE_INSTANT = re.compile(r"\s*\d{4}-\d\d?-\d")
_NOW = re.compile(r"\{ *now *(?:([-+]) *([0-9]+) *([smhd]) *)?\}")
_UNQUOTED = re.compile(r"(?:subject|tenant|context)(?:\..*)?|now\b.*", re.DOTALL)
_PLACEHOLDERS = '"{subject}", "{tenant}", "{subject.groups}", "{subject.NAME}" or "{context.NAME}"'
_MISTAKEN = {"subject.id": '"{subject}"', "subject.tenant": '"{tenant}"'}
_ENTRIES = "attributes and their values, as in {status: draft}"

_Test = TypeVar("_Test", bound=Test)


class EntryReader:
    def __init__(self, reader: Reader, zone: tzinfo | None) -> None:
        self.reader, self.zone = reader, zone

    def tests(self, node: Node, what: str) -> tuple[Test, ...]:
        """The tests of a condition."""
        tests: list[Test] = []
        for key, place, value in self._entries(node, what):
            tests += self._of_request(key, place, value) if key[0] == "{" else self._of_object(key, place, value, 0)
        return _cheapest_first(tests)

    def _entries(self, node: Node, what: str) -> Iterator[tuple[str, Node, Node]]:
        if not isinstance(node.value, dict):
            self.reader.wrong_shape(node, what, _ENTRIES)
        elif not node.value:
            self.reader.error(node, f"{what} tests nothing: write {_ENTRIES}")
        else:
            yield from self.reader.pairs(node, what)

    def _of_request(self, key: str, place: Node, node: Node) -> Iterator[RequestHas]:
        reader, what = self.reader, f"the key {quoted(key)}"
        tested = _placeholder_in(key)
        if tested is None or tested.attribute is None:
            advice = 'write "{subject.NAME}", for an attribute from sign-in, or "{context.NAME}"'
            if key == "{subject.groups}":
                advice = "to give a group some rules, map it to a role under `groups`"
            reader.error(place, f"{quoted(key)} cannot be a key: {advice}")
            return
        if tested.name in _MISTAKEN:
            reader.warn(place, f"{quoted(key)} is an attribute from sign-in, not the subject's own {tested.attribute}")
        values: list[str | bool | Placeholder] = []
        for item in self._items(node, what):
            if item.is_null:
                reader.error(
                    item,
                    f"{what} cannot be tested for `null`: if it is missing, the condition is unknown. "
                    "List the values that it may have",
                )
            elif item.boolean is not None:
                values.append(item.boolean)
            elif (
                value := self._value(item, what, "a value or a list of values. It takes no bound or `any`")
            ) is not None:
                values.append(value)
                if (item.unquoted or "").lower() in BOOLEANS:
                    reader.warn(item, f"`{value}` is text here: write `true` or `false`, or put quotes around it")
        yield RequestHas(tested, tuple(dict.fromkeys(values)))

    def _of_object(self, key: str, place: Node, node: Node, steps: int) -> Iterator[ObjectTest]:
        """`steps` counts the links and collections that lead to the object."""
        *links, attribute = names = key.split(".")
        steps += len(links) + (isinstance(node.value, dict) and "any" in node.value)
        if key[0] == "{":
            self.reader.error(
                place, f"{quoted(key)} cannot be a key inside `any`: move it to the condition's top level"
            )
        elif not all(map(_is_attribute, names)):
            advice = "use an identifier that does not start with `_`, such as owner_id"
            if links:
                advice = "join identifiers that do not start with `_` by single dots, as in project.owner_id"
            self.reader.error(place, f"{quoted(key)} cannot name an attribute: {advice}")
        elif steps > MAX_STEPS:
            message = f"{quoted(key)} goes past the limit of {MAX_STEPS} links and collections in one path"
            self.reader.error(place, f"{message}: give the object a property, and name that")
        else:
            for test in self._of_attribute(attribute, node, f"the attribute {quoted(key)}", steps):
                linked = test
                for link in reversed(links):
                    linked = Linked(link, linked)
                yield linked

    def _of_attribute(self, attribute: str, node: Node, what: str, steps: int) -> Iterator[ObjectTest]:
        reader = self.reader
        if not isinstance(node.value, dict) or _unquoted_placeholder(node):
            yield Equals(attribute, tuple(dict.fromkeys(self._value(item, what) for item in self._items(node, what))))
        elif "any" in node.value:
            place, entries = node.value["any"]
            if len(node.value) > 1:
                reader.error(place, f"`any` stands alone under {what}: move what tests an item inside it")
            tests = [test for entry in self._entries(entries, "`any`") for test in self._of_object(*entry, steps)]
            yield AnyItem(attribute, _cheapest_first(tests))
        elif not node.value:
            reader.error(node, f"{what} has an empty mapping: write a value, or any of {', '.join(ORDERS)}")
        else:
            for word, (place, bound) in node.value.items():
                if word in ORDERS:
                    yield from self._compares(attribute, word, bound)
                else:
                    advice = f"write one of {', '.join(ORDERS)}, `any` for a collection, or a path with dots for a link"
                    reader.unknown(place, "key", word, [*ORDERS, "any"], advice)

    def _items(self, node: Node, what: str) -> list[Node]:
        if node.value == []:
            self.reader.warn(node, f"{what} has an empty list, which nothing equals: list its values")
        return node.value if isinstance(node.value, list) else [node]

    def _compares(self, attribute: str, order: str, bound: Node) -> Iterator[ObjectTest]:
        reader = self.reader
        text = bound.value if isinstance(bound.value, str) else ""
        if _LOOKS_LIKE_NOW.match(text.lstrip()) or _LOOKS_LIKE_INSTANT.match(text):
            moment: datetime | timedelta | None
            moment = self._from_now(bound, text) if "{" in text else reader.instant(bound, f"`{order}`")
            if moment is not None:
                yield ComparesTime(attribute, order, moment, self.zone)
            return
        errors = len(reader.errors)
        value = self._value(bound, f"`{order}`", "one number or time")
        if isinstance(value, Placeholder) or (value is not None and as_decimal(value) is not None):
            yield Compares(attribute, order, value)
        elif len(reader.errors) == errors:
            advice = f"write a plain decimal of at most {MAX_DIGITS} digits, such as 5000 or -0.25"
            advice += f', or a time, such as "{{now}}" or {EXAMPLE}'
            reader.error(bound, f"`{order}` is {quoted('null' if value is None else value)}: {advice}")

    def _from_now(self, node: Node, text: str) -> timedelta | None:
        found = _NOW.fullmatch(text)
        if found is None:
            advice = 'write "{now}", or add or subtract a whole number of s, m, h or d, as in "{now - 15m}"'
            self.reader.error(node, f"{quoted(text)} is not a time: {advice}")
            return None
        sign, count, unit = found.groups()
        if sign is None:
            return timedelta()
        if len(count) > MAX_DIGITS or int(count) > timedelta(days=MAX_DAYS) // UNITS[unit]:
            self.reader.error(node, f"{quoted(text)} is over {MAX_DAYS:,} days from now: write a shorter period")
            return None
        return int(sign + count) * UNITS[unit]

    def _value(self, node: Node, what: str, expected: str = "a value or a list of values, or `null` for none") -> Value:
        reader, text = self.reader, node.value
        if node.is_null:
            return None
        if name := _unquoted_placeholder(node):
            reader.error(node, f"YAML reads {quoted('{' + name + '}')} as a mapping: put quotes around it")
        elif not isinstance(text, str) or node.unquoted == "":
            reader.wrong_shape(node, what, expected)
        elif text.strip() and reader.name(node, what) is not None and _BRACES.search(text):
            return self._placeholder(node, text)
        else:
            if _LOOKS_LIKE_CONTEXT.search(text):
                reader.warn(
                    node, f'{quoted(text)} is text: "{{context.NAME}}" is a placeholder only as the whole value'
                )
            elif _LOOKS_LIKE_NOW.search(text):
                reader.warn(
                    node, f'{quoted(text)} is text: to compare with a time, write {{above: "{{now}}"}} or `below`'
                )
            elif node.unquoted == "None":
                reader.warn(node, "`None` is text here: write `null` for no value, or put quotes around it")
            elif ", " in (node.unquoted or ""):
                reader.warn(node, f"{quoted(text)} is one value: write a list in brackets, or put quotes around it")
            return text
        return None

    def _placeholder(self, node: Node, text: str) -> Placeholder | None:
        found = _placeholder_in(text)
        if _LOOKS_LIKE_NOW.match(text.lstrip()):
            self.reader.error(node, f'{quoted(text)} can only be a bound of an attribute, as in {{above: "{{now}}"}}')
        elif found is None:
            self.reader.error(node, f"{quoted(text)} is not a placeholder: write {_PLACEHOLDERS}, as the whole value")
        elif found.name in _MISTAKEN:
            message = f"{quoted(text)} is an attribute from sign-in, not the subject's own {found.attribute}"
            self.reader.warn(node, f"{message}: for that, write {_MISTAKEN[found.name]}")
        return found


def _cheapest_first(tests: Iterable[_Test]) -> tuple[_Test, ...]:
    return tuple(sorted(tests, key=lambda test: test.reach))


def _is_attribute(name: str) -> bool:
    return name.isidentifier() and not name.startswith("_")


def _placeholder_in(text: str) -> Placeholder | None:
    """The placeholder that is the whole of the text."""
    name = text[1:-1]
    whose, _, attribute = name.partition(".")
    is_known = name in ("subject", "tenant") or (whose in ("subject", "context") and _is_attribute(attribute))
    return Placeholder(name) if is_known and text == f"{{{name}}}" else None


def _unquoted_placeholder(node: Node) -> str | None:
    """The name in `{name}`, which without quotes is a mapping of one key to a blank."""
    if isinstance(node.value, dict) and len(node.value) == 1:
        ((name, (_, value)),) = node.value.items()
        if value.unquoted == "" and _UNQUOTED.fullmatch(name):
            return name
    return None
