"""Finds rules that do not do what they appear to, given the other rules of their role."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import or_

from ..errors import Problem
from ..policy.actions import Actions
from ..policy.conditions import Term
from ..policy.model import Model
from ..policy.rules import Node, Rule, Rulebook
from ..policy.rules.patterns import ANY, Pattern, Segment, Wild, may_overlap, segment_covers, suffix_of
from ..policy.targets import RESERVED, quoted
from .reader import Reader


def lint(reader: Reader, actions: Actions, written: Sequence[Rule], book: Rulebook) -> None:
    """Check the rules that were `written` under one `permissions`. `book` has them compiled."""
    if len(written) < 2:
        return
    index = _Index(book, len(written), written=len(written))
    for rule in written:
        covering = index.covering(rule)
        if rule.deny:
            _check_deny(reader, actions, rule, covering, index)
        elif wider := [each for each in covering if not _is_alike(rule, each)]:
            _check_allow(reader, rule, wider, index)


def lint_overrides(reader: Reader, model: Model) -> None:
    """An override replaces the grants of all a subject's roles, and so their conditions too."""
    tenant_of: dict[Rule, str | None] = {}  # a tenant's copy of a locked role repeats the shared rules
    for tenant, rule in model.every_rule():
        if rule.allow and (rule.when or rule.is_override):
            tenant_of.setdefault(rule, tenant)
    overrides = [rule for rule in tenant_of if rule.is_override]
    if not overrides:
        return
    index = _Index(Rulebook(rule for rule in tenant_of if rule.when), len(tenant_of), written=sys.maxsize)
    for override in overrides:
        for rule in index.overlapping(override):
            if rule.allow & override.allow and len({tenant_of[rule], tenant_of[override]} - {None}) < 2:
                message = f"the override {_show(override)} opens every object there, despite {_show(rule)}"
                advice = "narrow the override, or make it a rule with a condition"
                reader.warnings.append(Problem(*override.source, f"{message} at {rule.source}: {advice}"))
                break


def _covers(wide: Rule, narrow: Rule) -> bool:
    """Whether one rule plainly matches wherever the other does."""
    return wide.pattern.covers(narrow.pattern) and all(term in narrow.when for term in wide.when)


def _is_alike(one: Rule, other: Rule) -> bool:
    return one.pattern == other.pattern and set(one.when) == set(other.when)


def _check_deny(reader: Reader, actions: Actions, rule: Rule, covering: list[Rule], index: "_Index") -> None:
    earlier = [each for each in covering if each.order < rule.order and each.allow & rule.deny]
    hiding = [each for each in earlier if not _is_alike(rule, each)]
    if hiding or not rule.deny & ~reduce(or_, (each.allow for each in earlier), 0):
        first = (hiding or earlier)[0]
        names = ", ".join(actions.names(first.allow & rule.deny))
        message = f"{_show(rule)} cannot deny {names}: {_show(first)} at {first.source} allows it first"
        reader.errors.append(Problem(*rule.source, f"{message}. Move it up, above that rule"))
        return
    for other in index.overlapping(rule):
        # An earlier rule inside the denied pattern is an exception, which is how exceptions are written.
        if other.order < rule.order and other.allow & rule.deny and not _covers(rule, other):
            message = f"{_show(rule)} is partly hidden by {_show(other)} at {other.source}"
            reader.warnings.append(Problem(*rule.source, f"{message}: move it up if it should win there"))
            return


def _check_allow(reader: Reader, rule: Rule, wider: list[Rule], index: "_Index") -> None:
    # A repeated grant on a longer path is harmless. One that adds a condition was meant to restrict, and does not.
    holding = [each for each in wider if not rule.allow & ~each.allow]
    more = next((each for each in holding if each.allow != rule.allow or len(each.when) < len(rule.when)), None)
    if more is None:
        return
    message = f"{_show(rule)} restricts nothing: {_show(more)} at {more.source} allows more there anyway"
    if not rule.allow:
        reader.errors.append(Problem(*rule.source, f"{message}. Write `deny`, above that rule"))
    elif not any(
        rule.order < other.order <= more.order and other.deny & rule.allow for other in index.overlapping(rule)
    ):
        others = "the other objects with `if not`" if len(more.when) < len(rule.when) else "the other actions"
        reader.warnings.append(Problem(*rule.source, f"{message}. Deny {others}, above that rule"))


def _show(rule: Rule) -> str:
    return quoted(str(rule))


class _Wilds:
    """Wild segments by their fixed beginning and end, so that a literal is tried only on those that it may match."""

    def __init__(self, segments: Iterable[Segment | None]) -> None:
        self._by_ends: dict[tuple[str, str], list[Wild]] = {}
        for wild in segments:
            if isinstance(wild, Wild):
                self._by_ends.setdefault((wild.prefix, suffix_of(wild)), []).append(wild)
        self._lengths = {(len(prefix), len(suffix)) for prefix, suffix in self._by_ends}

    def covering(self, segment: Segment) -> list[Wild]:
        """Those that may cover the segment. For a wild one, that is itself and `*`, whether or not they are here."""
        if not isinstance(segment, str):
            return [ANY] if segment is ANY else [segment, ANY]
        return [
            wild
            for start, end in self._lengths
            if start + end <= len(segment)
            for wild in self._by_ends.get((segment[:start], segment[len(segment) - end :]), ())
            if segment_covers(wild, segment)
        ]


class _Index:
    """Finds related rules through the role's own tree, so that checking them all stays linear."""

    def __init__(self, book: Rulebook, count: int, written: int) -> None:
        self.book = book
        self.written = written  # a baseline, added after the written rules, is not one of them
        self.effort = 10_000 + 20 * count  # the search for overlaps only warns, so it may give up
        self._allowing: dict[Node, tuple[dict[tuple[Segment | None, Term | None], list[Rule]], _Wilds]] = {}
        self._wilds: dict[Node, _Wilds] = {}

    def _root(self, pattern: Pattern) -> Node:
        return self.book.reserved if pattern.segments[0] == RESERVED else self.book.tree

    def _written(self, node: Node) -> Iterator[Rule]:
        return (rule for rule in node.rules if not rule.is_override and rule.order < self.written)

    def covering(self, narrow: Rule) -> list[Rule]:
        """The allowing rules that match wherever this one does, in written order."""
        pattern = narrow.pattern
        found: list[Rule] = []
        nodes = [self._root(pattern)]
        for segment in pattern.segments:
            nodes = [child for node in nodes for child in self._covering_children(node, segment)]
            for node in nodes:
                if len(node.rules) == 1 and node.rules[0].pattern is pattern:
                    continue
                if node.rules:
                    found += (rule for rule in self._allows(node, narrow) if _covers(rule, narrow))
        return sorted(found, key=lambda rule: rule.order) if found else found

    def _covering_children(self, node: Node, segment: Segment) -> list[Node]:
        children = [node.literal[segment]] if isinstance(segment, str) and segment in node.literal else []
        if node.wild:
            if node not in self._wilds:
                self._wilds[node] = _Wilds(node.wild)
            children += [node.wild[wild] for wild in self._wilds[node].covering(segment) if wild in node.wild]
        return children

    def _allows(self, node: Node, narrow: Rule) -> Iterator[Rule]:
        """The node's allowing rules that may cover `narrow`, judging by their field and first condition."""
        if node not in self._allowing:
            firsts: dict[object, Rule] = {}
            for rule in self._written(node):
                if rule.allow:
                    firsts.setdefault((rule.pattern, rule.allow, rule.when), rule)
            groups: dict[tuple[Segment | None, Term | None], list[Rule]] = {}
            for rule in firsts.values():
                groups.setdefault((rule.pattern.field, rule.when[0] if rule.when else None), []).append(rule)
            self._allowing[node] = groups, _Wilds(dict.fromkeys(field for field, _ in groups))
        groups, globs = self._allowing[node]
        field = narrow.pattern.field
        for key in dict.fromkeys((None, field, *globs.covering(field))) if field else (None,):
            for term in (None, *narrow.when):
                yield from groups.get((key, term), ())

    def overlapping(self, given: Rule) -> Iterator[Rule]:
        """The rules that may match a target and an object that this one matches."""
        pattern, contrary = given.pattern, {Term(condition, not negated) for condition, negated in given.when}
        pending = [(self._root(pattern), 0)]
        while pending and self.effort > 0:
            node, depth = pending.pop()
            self.effort -= 1 + len(node.rules)
            for rule in self._written(node):
                other = rule.pattern
                if (other.exact and depth < len(pattern.segments)) or not contrary.isdisjoint(rule.when):
                    continue
                if other.field is None or pattern.field is None or may_overlap(other.field, pattern.field):
                    yield rule
            if depth >= len(pattern.segments) and pattern.exact:
                continue
            segment = pattern.segments[depth] if depth < len(pattern.segments) else ANY
            branches: list[tuple[Segment, Node]] = [*node.wild.items()]
            if not isinstance(segment, str):
                branches += node.literal.items()
            elif segment in node.literal:
                branches.append((segment, node.literal[segment]))
            self.effort -= len(branches)
            pending += ((child, depth + 1) for key, child in branches if may_overlap(key, segment))
