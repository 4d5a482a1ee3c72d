"""The `conditions` section, and the keys by which rules name its entries."""

import re
from collections.abc import Iterator, Mapping

from ..policy.conditions import (
    MAX_DIGITS,
    ORDERS,
    Compares,
    Condition,
    Equals,
    Placeholder,
    Term,
    Test,
    Value,
    When,
    as_decimal,
)
from ..policy.targets import quoted
from .nodes import Node
from .reader import Reader

_KEYWORDS = ("always", "if", "not", "and", "or")
_NAME = re.compile(r"\w[\w.:-]*")
_BRACES = re.compile(r"\A\s*\{.*\}\s*\Z|\{\s*(?:subject|tenant)\b", re.DOTALL | re.IGNORECASE)
_PLACEHOLDERS = '"{subject}", "{tenant}", "{subject.groups}" or "{subject.NAME}"'
_MISTAKEN = {"subject.id": '"{subject}"', "subject.tenant": '"{tenant}"'}


class ConditionReader:
    def __init__(self, reader: Reader, entries: Mapping[str, tuple[Node, Node]]) -> None:
        self.reader = reader
        self._operators = dict.fromkeys(ORDERS, self._compares)  # what reads each WORD of `ATTRIBUTE: {WORD: ...}`
        self.defined = {name: self._condition(name, key, value) for name, (key, value) in entries.items()}
        self.used: set[str] = set()

    def when(self, key: Node) -> When | None:
        """The terms of `always`, or of `if [not] NAME [and [not] NAME]...`."""
        reader = self.reader
        text = reader.name(key, "a rule's condition", "`always` or `if NAME`")
        if text is None:
            return None
        if text.lower() == "always":
            return ()
        first, *words = text.split()
        parts = [part.split() for part in re.split(r"(?i) and ", " ".join(words))]
        if first.lower() != "if" or not all(map(_is_term, parts)):
            reader.error(key, f"{quoted(text)} is not a condition of a rule: {self._advice(text)}")
            return None
        terms: dict[str, Term] = {}
        for *negation, name in parts:
            if name not in self.defined:
                reader.unknown(key, "condition", name, self.defined, "define it under `conditions`")
            elif name in terms:
                reader.error(key, f"{quoted(text)} names {quoted(name)} twice: keep one")
            else:
                terms[name] = Term(self.defined[name], bool(negation))
        self.used.update(terms)
        return tuple(terms.values()) if len(terms) == len(parts) else None

    def _advice(self, text: str) -> str:
        words = text.lower().split()
        if "or" in words:
            return "for `or`, write a second entry"
        if text in self.defined:
            return f"write {quoted('if ' + text)}"
        if words[0] in ("else", "otherwise"):
            return "write `always`, or `if not NAME`"
        if len(words) == 1 and words != ["if"]:
            return "write `always` or `if NAME`. Put several actions in brackets, and a longer path in the pattern"
        return "write `always`, or `if NAME`, as in `if own and not locked`"

    def _condition(self, name: str, key: Node, node: Node) -> Condition:
        reader, what = self.reader, f"the condition {quoted(name)}"
        if name.lower() in _KEYWORDS or not _NAME.fullmatch(name):
            reader.error(key, f"{quoted(name)} cannot name a condition: use one word, not {', '.join(_KEYWORDS)}")
        tests: list[Test] = []
        expected = "attributes and their values, as in {status: draft}"
        if not isinstance(node.value, dict):
            reader.wrong_shape(node, what, expected)
        elif not node.value:
            reader.error(node, f"{what} tests nothing: write {expected}")
        else:
            for attribute, place, value in reader.pairs(node, what):
                if _is_attribute(attribute):
                    tests += self._tests(attribute, value)
                else:
                    advice = "use an identifier that does not start with `_`, such as owner_id"
                    if "." in attribute:
                        advice = "to reach further, give the object a property, and name that"
                    reader.error(place, f"{quoted(attribute)} cannot name an attribute: {advice}")
        return Condition(name, key.source, tuple(tests))

    def _tests(self, attribute: str, node: Node) -> Iterator[Test]:
        reader, what = self.reader, f"the attribute {quoted(attribute)}"
        if not isinstance(node.value, dict) or _unquoted_placeholder(node):
            items = node.value if isinstance(node.value, list) else [node]
            if not items:
                reader.warn(node, f"{what} has an empty list, which nothing equals: list its values")
            yield Equals(attribute, tuple(dict.fromkeys(self._value(item, what) for item in items)))
            return
        if not node.value:
            reader.error(node, f"{what} has an empty mapping: write a value, or any of {', '.join(self._operators)}")
        for word, operand in reader.keys(node, "a comparison", self._operators).items():
            yield from self._operators[word](attribute, word, operand)

    def _compares(self, attribute: str, order: str, bound: Node) -> Iterator[Test]:
        reader = self.reader
        errors = len(reader.errors)
        value = self._value(bound, f"`{order}`", "one number")
        if isinstance(value, Placeholder) or (value is not None and as_decimal(value) is not None):
            yield Compares(attribute, order, value)
        elif len(reader.errors) == errors:
            advice = f"write a plain decimal of at most {MAX_DIGITS} digits, such as 5000 or -0.25"
            reader.error(bound, f"`{order}` is {quoted('null' if value is None else value)}: {advice}")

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
            if node.unquoted == "None":
                reader.warn(node, "`None` is text here: write `null` for no value, or put quotes around it")
            elif ", " in (node.unquoted or ""):
                reader.warn(node, f"{quoted(text)} is one value: write a list in brackets, or put quotes around it")
            return text
        return None

    def _placeholder(self, node: Node, text: str) -> Placeholder:
        name = text[1:-1]
        is_known = name in ("subject", "tenant") or (name.startswith("subject.") and _is_attribute(name[8:]))
        if text != f"{{{name}}}" or not is_known:
            self.reader.error(node, f"{quoted(text)} is not a placeholder: write {_PLACEHOLDERS}, as the whole value")
        elif name in _MISTAKEN:
            message = f"{quoted(text)} is an attribute from sign-in, not the subject's own {name[8:]}"
            self.reader.warn(node, f"{message}: for that, write {_MISTAKEN[name]}")
        return Placeholder(name)


def _is_term(words: list[str]) -> bool:
    return bool(words) and words[-1].lower() not in _KEYWORDS and [each.lower() for each in words[:-1]] in ([], ["not"])


def _is_attribute(name: str) -> bool:
    return name.isidentifier() and not name.startswith("_")


def _unquoted_placeholder(node: Node) -> str | None:
    """The name in `{name}`, which without quotes is a mapping of one key to a blank."""
    if isinstance(node.value, dict) and len(node.value) == 1:
        ((name, (_, value)),) = node.value.items()
        if value.unquoted == "" and name.partition(".")[0] in ("subject", "tenant"):
            return name
    return None
