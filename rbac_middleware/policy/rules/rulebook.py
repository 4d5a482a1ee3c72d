"""One role's rules and overrides, compiled into a tree of segments.

Each node holds, worked out at load, what the role says of the targets that end at it and of
those beneath it. A decision walks down the target's segments and reads that answer off.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence

from ..targets import RESERVED
from .answer import SILENT, Answer
from .patterns import Segment, Wild
from .rule import Rule

# Most nodes have no branch. They share these, which stay empty.
_NO_LITERALS: "dict[str, Node]" = {}
_NO_WILDS: "dict[Wild, Node]" = {}


class Node:
    """The place in a tree that one sequence of pattern segments leads to."""

    __slots__ = ("_fallback", "beneath", "by_prefix", "here", "literal", "rules", "tree", "wild")

    def __init__(self, tree: object) -> None:
        self.tree = tree  # a token that all the nodes of one tree share
        self._fallback: Node | None = None
        self.literal, self.wild = _NO_LITERALS, _NO_WILDS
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
            self.literal = self.literal or {}
            self.literal[sys.intern(segment)] = child
        else:
            self.wild = self.wild or {}
            self.wild[segment] = child
            self.by_prefix = self.by_prefix or {}
            same_length = self.by_prefix.setdefault(len(segment.prefix), {})
            same_length.setdefault(segment.prefix, []).append((segment, child))
        return child

    def settle(self, above: Answer) -> None:
        """Work out the answers of this node and all beneath it. `above` is what the shorter patterns say."""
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
        """The branches for patterns that may match `segment`, judging by their prefixes."""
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
