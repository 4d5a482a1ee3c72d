"""Matches rules against a target that has columns in it: which rows each rule covers, and which rule comes first."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...policy.rules import Node, Rule, Rulebook
from ...policy.rules.patterns import ANY, Segment
from ...policy.targets import RESERVED, quoted
from ..columns import Column
from .formula import EqualsPlaceholder, Formula, Inexact, Matches, OneOf, all_of, any_of, first_of, negate
from .paths import Path, has_text, members_that


class Match(NamedTuple):
    """A rule, and the rows that it matches."""

    rule: Rule
    rows: Formula
    pin: OneOf | None  # its last test that a column has one exact value. Two values of one column share no row


def matching_rules(book: Rulebook, target: Path, actions: int) -> Iterator[Match]:
    """Each override, and each rule about one of the actions, with the rows whose target its pattern matches."""
    product = target[0]
    reserved = product == RESERVED if isinstance(product, str) else has_text(product, [RESERVED])
    for root, in_tree in (book.tree, negate(reserved)), (book.reserved, reserved):
        for rule in _rules_along(root, target) if in_tree is not False else ():
            if rule.is_override or (rule.allow | rule.deny) & actions:
                tests = [_matches(*pair, rule) for pair in zip(target, rule.pattern.segments, strict=False)]
                if (rows := all_of([in_tree, *tests])) is not False:
                    pins = [test for test in tests if isinstance(test, OneOf) and len(test.values) == 1]
                    yield Match(rule, rows, pins[-1] if pins else None)


def _rules_along(root: Node, target: Path) -> Iterator[Rule]:
    """The rules that fit the target's length, and may fit its plain segments."""
    nodes = [root]
    for depth, part in enumerate(target, start=1):
        children: list[Node] = []
        for node in nodes:
            if isinstance(part, Column):
                children += [*node.literal.values(), *node.wild.values()]
            else:
                children += [child for _, child in node.candidates(part)]
                children += [node.literal[part]] if part in node.literal else []
        nodes = children
        for node in nodes:
            for rule in node.rules:
                if depth == len(target) or not rule.pattern.exact:
                    yield rule


def _matches(part: Column | str, segment: Segment, rule: Rule) -> Formula:
    if isinstance(segment, str):
        return part == segment if isinstance(part, str) else has_text(part, [segment])
    if segment is ANY:
        return True
    if segment.test is None:
        return EqualsPlaceholder(part, segment)
    if isinstance(part, str):
        return bool(segment.test(part))
    if part.members is not None:
        return members_that(part, segment.test)
    if not segment.text.startswith("~"):
        return Matches(part, segment.text)
    return Inexact(
        f"the rule {quoted(str(rule))} ({rule.source}) has a regular expression where {quoted(part.name)} stands, "
        "which no database tests as Python does: write a glob or a condition"
    )


def first_match(matches: Iterable[Match], action: int, otherwise: Formula, *, allows: bool) -> Formula:
    """`first_rule_wins` for all rows at once: those whose first match allows the action, or with `allows` off, refuses.

    A row that nothing matches gets `otherwise`. To keep the SQL short, matches go into layers that refuse and allow by
    turns. A match takes the earliest layer that keeps it behind all earlier matches with which it could share a row.
    So 10,000 rules on single objects make two layers.
    """
    layers: list[list[Formula]] = []
    by_pin: dict[OneOf | None, int] = {}  # the last layer with a match that has this pin
    by_column: dict[Column | None, int] = {}  # and with one that is pinned to this column, or to none
    for rule, rows, pin in matches:
        column = None if pin is None else pin.column
        layer = max([by_pin.get(pin, 0), *(last for other, last in by_column.items() if other is not column)])
        layer += layer % 2 != bool(rule.allow & action)
        layers += [[] for _ in range(len(layers), layer + 1)]
        layers[layer].append(rows)
        by_pin[pin], by_column[column] = layer, max(by_column.get(column, 0), layer)
    return first_of([(any_of(rows), bool(place % 2) is allows) for place, rows in enumerate(layers)], otherwise)
