"""`permissions` and `overrides`, in each of their spellings."""

import re
from collections.abc import Iterator

from ..policy.actions import DELETE
from ..policy.conditions import When
from ..policy.rules import Rule
from ..policy.rules.patterns import Pattern, parse_pattern
from ..policy.targets import RESERVED, quoted
from .nodes import Node
from .vocabulary import Vocabulary

_RULE_SYNTAX = re.compile(r":\s|(?:^|[:\s])deny(?:\s|$)")


def read_pattern(vocabulary: Vocabulary, node: Node) -> Pattern | None:
    text = vocabulary.reader.name(node, "a target", "a pattern")
    if text is None:
        return None
    try:
        pattern = parse_pattern(text)
    except ValueError as error:
        vocabulary.reader.error(node, f"{quoted(text)} is not a pattern: {error}")
        return None
    if isinstance(product := pattern.segments[0], str):
        vocabulary.check_product(node, product)
    return pattern


def read_rules(vocabulary: Vocabulary, node: Node | None) -> list[Rule]:
    reader = vocabulary.reader
    rules: list[Rule] = []
    for key, value in spelled_rules(vocabulary, node, "`permissions`"):
        pattern = read_pattern(vocabulary, key)
        what = f"the rule {quoted(str(key.value))}"
        for place, when, actions in _entries(vocabulary, key, value, what):
            words = vocabulary.words(actions, what)
            if pattern is None or words is None:
                continue
            allow, deny, text = words
            if when and pattern.segments[0] == RESERVED:
                reader.error(place, f"{what} cannot have a condition, since administration has no object: remove it")
                continue
            if undone := vocabulary.undone(words):
                reader.warn(place, f"{what} undoes its own allow: {undone}. Remove the deny, or the allow")
            if pattern.field is not None:
                if allow | deny == DELETE:
                    reader.warn(place, f"{quoted(str(pattern))} does nothing: `delete` ignores field rules")
                    continue
                allow, deny = allow & ~DELETE, deny & ~DELETE
            if when:
                text = f"if {' and '.join(map(str, when))}: {text}"
            rules.append(Rule(len(rules), pattern, allow, deny, text, place.source, when=when))
    return rules


def _entries(vocabulary: Vocabulary, key: Node, value: Node, what: str) -> list[tuple[Node, When, Node]]:
    """The place, condition and actions of each rule on one pattern."""
    if isinstance(value.value, dict):
        if not value.value:
            vocabulary.reader.error(value, f"{what} has an empty mapping: write actions, or `if NAME: ACTIONS`")
        entries = ((place, vocabulary.conditions.when(place), actions) for place, actions in value.value.values())
        return [(place, when, actions) for place, when, actions in entries if when is not None]
    for item in value.value if isinstance(value.value, list) else ():
        if isinstance(item.value, dict) and any(name.lower().startswith(("if ", "always")) for name in item.value):
            advice = "write `if NAME: ACTIONS` and `always: ACTIONS` straight under the pattern, with no `-` or `[`"
            vocabulary.reader.error(item, f"{what} has a condition in a list: {advice}")
            return []
    return [(key, (), value)]


def read_overrides(vocabulary: Vocabulary, node: Node | None) -> list[Rule]:
    reader = vocabulary.reader
    overrides: dict[Pattern, Rule] = {}
    for key, value in spelled_rules(vocabulary, node, "`overrides`"):
        pattern = read_pattern(vocabulary, key)
        if isinstance(value.value, dict):
            advice = "write its actions alone, or move it to `permissions`"
            reader.error(value, f"the override {quoted(str(key.value))} cannot have a condition: {advice}")
            continue
        words = vocabulary.words(value, f"the override {quoted(str(key.value))}")
        if pattern is None or words is None:
            continue
        if pattern.field is not None:
            reader.error(key, f"{quoted(str(pattern))} names a field: move it to `permissions`")
        elif words.deny:
            reader.error(value, f"an override cannot have {quoted(words.text)}: list what is left, or `none`")
        elif pattern in overrides:
            reader.error(key, f"{quoted(str(pattern))} is also overridden at {overrides[pattern].source}: keep one")
        else:
            overrides[pattern] = Rule(0, pattern, words.allow, 0, words.text, key.source, is_override=True)
    return list(overrides.values())


def spelled_rules(vocabulary: Vocabulary, node: Node | None, what: str) -> Iterator[tuple[Node, Node]]:
    """Each rule's pattern and actions, from a mapping, a list of mappings, or lines of `TARGET, ACTION...`."""
    reader = vocabulary.reader
    for item in reader.lines(node, what):
        if isinstance(item.value, dict):
            yield from item.value.values()
        elif text := reader.text(item, f"a rule of {what}", "`TARGET: ACTIONS`"):
            target, _, actions = text.partition(",")
            if _holds_actions(vocabulary, target):
                advice = "in a line or a block of text, write a comma after the target, as `TARGET, ACTIONS`"
                reader.error(item, f"{quoted(target)} would be read as one target: {advice}")
            elif actions.strip(", "):
                yield item.holding(target), item.holding(actions)
            else:
                advice = "write each rule as `TARGET: ACTIONS`, with `all` for full access"
                reader.error(item, f"the rule {quoted(text)} names no action: {advice}")


def _holds_actions(vocabulary: Vocabulary, target: str) -> bool:
    """Whether a line's target has run on into its actions, as in `cards: deny update, deny delete`."""
    if ":" not in target and len(target.split()) < 2:
        return False
    target = target.strip().lower()
    return bool(_RULE_SYNTAX.search(target)) or target.rpartition(":")[2] in vocabulary.actions.words
