"""One role's rules and overrides, compiled into a tree of segments.

Each node holds, worked out at load, what the role says of the targets that end at it and of
those beneath it. A decision walks down the target's segments and reads that answer off.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum
from operator import attrgetter
from typing import NamedTuple

from ..conditions import Condition, Truth, When, holds
from ..source import Source
from ..targets import RESERVED
from .patterns import Pattern, Segment, Wild, segment_covers


class Rule(NamedTuple):
    """A rule or an override. `allow` and `deny` are sets of action bits that never overlap."""

    order: int
    pattern: Pattern
    allow: int
    deny: int
    words: str  # for people: all that follows the pattern, the condition included
    source: Source
    is_override: bool = False
    when: When = ()

    def __str__(self) -> str:
        return f"{self.pattern}: {self.words}"


class Extent(Enum):
    """How much of an object a request means, when it is not one named field."""

    WHOLE = "every field rule counts, for its denies only"
    BARE = "no field rule counts"


WHOLE, BARE = Extent.WHOLE, Extent.BARE
Field = str | Extent

Groups = tuple[Sequence[Rule], ...]  # a group is shared by all the answers beneath its node

by_order = attrgetter("order")


class Answer:
    """What one role says of one target: the actions that it allows, denies and overrides.

    That is for the whole object, with every condition unknown. `given`, and then `about`, narrow it to one request.
    """

    __slots__ = ("allow", "conditional", "deny", "field_rules", "override", "overrides", "rank", "rules")

    def __init__(
        self, rules: Iterable[Rule], field_rules: Groups = (), conditional: Groups = (), *, whole: bool = True
    ) -> None:
        """`rules` all match the target. Conditional ones, and with `whole` field rules, count for denies only."""
        self.field_rules, self.conditional = field_rules, conditional
        self.rank: tuple[int, ...] = ()
        self.overrides: tuple[Rule, ...] = ()
        self.override = allow = deny = settled = 0
        deciding = []  # only rules that come first for some action are kept, so answers stay small
        for rule in sorted(rules, key=by_order):
            if rule.is_override:
                self._add_override(rule)
            elif rule.when or (whole and rule.pattern.field is not None):
                if rule.deny & ~(allow | deny):
                    deny |= rule.deny & ~allow
                    deciding.append(rule)
            elif (rule.allow | rule.deny) & ~settled:
                settled |= rule.allow | rule.deny
                allow |= rule.allow & ~deny
                deny |= rule.deny & ~allow
                deciding.append(rule)
        self.allow, self.deny, self.rules = allow, deny, tuple(deciding)

    def _add_override(self, rule: Rule) -> None:
        rank = rule.pattern.rank
        if rank > self.rank:
            self.rank, self.override, self.overrides = rank, rule.allow, (rule,)
        elif rank == self.rank and rule.allow & ~self.override:
            self.override |= rule.allow
            self.overrides += (rule,)

    def plus(self, rules: Sequence[Rule]) -> "Answer":
        """The answer where `rules` match as well."""
        if not rules:
            return self
        fielded = [rule for rule in rules if rule.pattern.field is not None]
        conditional = [rule for rule in rules if rule.when]
        return Answer(
            (*self.rules, *self.overrides, *rules),
            (*self.field_rules, fielded) if fielded else self.field_rules,
            (*self.conditional, conditional) if conditional else self.conditional,
        )

    def candidates(self) -> list[Rule]:
        """Every rule and override that may decide, for some fields and some object."""
        return [
            *self._ordinary(),
            *(rule for group in self.field_rules for rule in group),
            *self.overrides,
        ]

    def _ordinary(self) -> list[Rule]:
        """The rules without a field that may decide."""
        rules = [rule for rule in self.rules if rule.pattern.field is None and not rule.when]
        for group in self.conditional:
            rules += (rule for rule in group if rule.pattern.field is None)
        return rules

    def given(self, answers: Mapping[Condition, Truth]) -> "Answer":
        """The answer once conditions have theirs: a rule whose own holds loses it, and one whose own fails is gone."""
        if not self.conditional:
            return self
        judged = ((rule, holds(rule.when, answers)) for rule in self.candidates())
        return SILENT.plus([rule._replace(when=()) if truth else rule for rule, truth in judged if truth is not False])

    def with_field_rules(self, rules: Iterable[Rule]) -> "Answer":
        """The answer for a field that exactly these field rules speak of."""
        return Answer((*self._ordinary(), *self.overrides, *rules), whole=False)

    def about(self, field: Field) -> "Answer":
        if field is WHOLE or not self.field_rules:
            return self
        if not isinstance(field, str):
            return self.with_field_rules(())
        return self.with_field_rules(
            rule
            for group in self.field_rules
            for rule in group
            if rule.pattern.field is not None and segment_covers(rule.pattern.field, field)
        )


SILENT = Answer(())


def merge(answers: Sequence[Answer]) -> Answer:
    """One role's answer, when the target matches several branches of its tree."""
    groups = {id(group): group for answer in answers for group in answer.field_rules}
    conditional = {id(group): group for answer in answers for group in answer.conditional}
    rules = [rule for answer in answers for rule in answer.rules + answer.overrides]
    if not (rules or groups or conditional):
        return SILENT
    return Answer(rules, tuple(groups.values()), tuple(conditional.values()))


class Node:
    """The place in a tree that one sequence of pattern segments leads to."""

    __slots__ = ("_fallback", "beneath", "by_prefix", "here", "literal", "rules", "tree", "wild")

    def __init__(self, tree: object) -> None:
        self.tree = tree  # a token that all the nodes of one tree share
        self._fallback: Node | None = None
        self.literal: dict[str, Node] = {}
        self.wild: dict[Wild, Node] = {}
        self.by_prefix: dict[int, dict[str, list[tuple[Wild, Node]]]] | None = None
        self.rules: list[Rule] = []
        self.here = self.beneath = SILENT  # the answers for a target that ends here, and for a longer one

    def add(self, rule: Rule) -> None:
        node = self
        for segment in rule.pattern.segments:
            node = node.branch(segment)
        node.rules.append(rule)

    def branch(self, segment: Segment) -> "Node":
        """The child for a pattern's segment, which is added if it is new."""
        if child := self.literal.get(segment) if isinstance(segment, str) else self.wild.get(segment):
            return child
        child = Node(self.tree)
        if isinstance(segment, str):
            self.literal[sys.intern(segment)] = child
        else:
            self.wild[segment] = child
            self.by_prefix = self.by_prefix or {}
            same_length = self.by_prefix.setdefault(len(segment.prefix), {})
            same_length.setdefault(segment.prefix, []).append((segment, child))
        return child

    def settle(self, above: Answer) -> None:
        """Work out the answers here and below, given that of the shorter patterns."""
        self.here = self.beneath = above
        if self.rules:
            self.beneath = above.plus([rule for rule in self.rules if not rule.pattern.exact])
            self.here = self.beneath.plus([rule for rule in self.rules if rule.pattern.exact])
        for child in (*self.literal.values(), *self.wild.values()):
            child.settle(self.beneath)

    @property
    def is_leaf(self) -> bool:
        """Whether its answer is the same for all that is beneath it."""
        return self.here is self.beneath and not self.literal and not self.wild

    def fallback(self) -> list["Node"]:
        """Where a segment that matches no branch leads: to a leaf with the answer beneath this node, if any."""
        if self._fallback is None and not self.is_leaf:
            leaf = Node(self.tree)
            leaf.here = leaf.beneath = self.beneath
            self._fallback = leaf
        return [] if self.beneath is SILENT else [self._fallback or self]

    def candidates(self, segment: str) -> Iterator[tuple[Wild, "Node"]]:
        """The wild branches whose fixed beginning fits `segment`."""
        for length, branches in (self.by_prefix or {}).items():
            yield from branches.get(segment[:length], ())


_EMPTY_TREE = Node(None)


class Rulebook:
    """The rules of a role or capability, as one tree for `rbac` and one for every other product."""

    __slots__ = ("reserved", "rules", "tree")

    def __init__(self, rules: Iterable[Rule]) -> None:
        self.rules = tuple(rules)
        ordinary, reserved = [], []
        for rule in self.rules:
            product = rule.pattern.segments[0]
            if product == RESERVED:
                reserved.append(rule)
                continue
            ordinary.append(rule)
            if rule.deny and isinstance(product, Wild):  # it may deny under `rbac`, but never allow
                reserved.append(rule._replace(allow=0))
        self.tree, self.reserved = _build_tree(ordinary), _build_tree(reserved)


def _build_tree(rules: Sequence[Rule]) -> Node:
    if not rules:
        return _EMPTY_TREE
    root = Node(object())
    for rule in rules:
        root.add(rule)
    root.settle(SILENT)
    return root
