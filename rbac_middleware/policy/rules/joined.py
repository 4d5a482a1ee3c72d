"""The trees of several roles joined into one, so that a decision walks a target's segments once.

The joined tree grows as requests reach its parts, so a new set of roles costs little however many rules they have.
Its branches are the policy's own literals and patterns, so a caller cannot add one by inventing a name.
"""

import sys
from collections.abc import Iterable, Sequence

from ..memo import Memo
from ..subject import Subject
from ..targets import RESERVED
from .answer import SILENT, Answer, merge
from .patterns import ANY, Wild
from .rulebook import Node, Rulebook
from .ruling import Ruling

_FEW_LITERALS = 32  # up to this many in a node are copied to the joined node; more are looked up where they are
_FEW_PATTERNS = 16  # up to this many in a node are tried in turn; more are looked up by their prefixes
_NO_RULING = Ruling(())


def _descend(nodes: Iterable[Node], segment: str, subject: Subject) -> tuple[Node, ...]:
    """One step of the walk: the nodes that a segment leads to."""
    found: list[Node] = []
    for node in nodes:
        children = [child for pattern, child in node.candidates(segment) if pattern.matches(segment, subject)]
        if segment in node.literal:
            children.append(node.literal[segment])
        found += children or node.fallback()  # a child's answers include its parent's
    return tuple(found)


def _answer_per_tree(nodes: Iterable[Node]) -> tuple[Answer, ...]:
    """A role's answer is its topmost rule, so the answers of its several matching branches are merged."""
    answers: dict[object, Answer] = {}
    for node in nodes:
        if node.here is not SILENT:
            answers[node.tree] = merge([answers[node.tree], node.here]) if node.tree in answers else node.here
    return tuple(answers.values())


class JoinedNode(dict[str, "JoinedNode | None"]):
    """All the nodes, in the roles' own trees, that the first segments of a target lead to. It remembers each step.

    The node is itself the dictionary of its children, because a separate one would make each step slower.
    It has two kinds of key:

    - A segment that some rule names literally. Its value is the child, once that is known to be the same for every
      subject. Until then it is None.
    - A list of the literal and the patterns that a segment matched, such as `posts/` or `/p*/{subject}`. Such a key
      has a slash, or is empty if nothing matched. So it never equals a segment.
    """

    __slots__ = ("_literals", "_memo", "_patterns", "is_leaf", "nodes", "otherwise", "reserved", "ruling")
    __hash__ = object.__hash__  # type: ignore[assignment]  # a dictionary has none, and nodes are keys in the memo

    def __init__(self, nodes: Sequence[Node], ruling: Ruling, memo: Memo[object]) -> None:
        self.nodes, self._memo = nodes, memo
        self.ruling = ruling  # on the target that ends here
        self.is_leaf = not nodes
        self.otherwise: JoinedNode | None = None  # where all other segments lead, if that is one place
        self.reserved: JoinedNode | None = None  # at a root: the root of the separate tree for the product `rbac`
        self._literals: tuple[dict[str, Node], ...] = ()  # those of nodes that have too many to copy
        for node in nodes:
            if len(node.literal) > _FEW_LITERALS:
                self._literals += (node.literal,)
            elif node.literal:
                self.update(dict.fromkeys(node.literal))
        self._patterns: tuple[Wild, ...] | None = None
        if all(len(node.wild) <= _FEW_PATTERNS for node in nodes):
            self._patterns = tuple({wild: None for node in nodes for wild in node.wild if wild is not ANY})
        memo.grow(10 + (len(nodes) + len(self)) // 2 + len(self._patterns or ()) // 6 + 6 * len(ruling.answers))

    def find(self, segments: Sequence[str], subject: Subject) -> "JoinedNode":
        """Where some segments lead from here."""
        node = self
        for segment in segments:
            child = node.get(segment, node.otherwise)
            node = node._child(segment, subject) if child is None else child
            if node.is_leaf:
                break
        return node

    def _child(self, segment: str, subject: Subject) -> "JoinedNode":
        """Where one segment leads. Segments that match the same literal and patterns share one child."""
        if self.reserved is not None and segment == RESERVED:
            return self.reserved.find([segment], subject)
        if self.is_leaf:
            return self
        is_literal = segment in self
        for literals in self._literals:
            is_literal |= segment in literals
        key = f"{segment}/" if is_literal else ""
        patterns = _candidates(self.nodes, segment) if self._patterns is None else self._patterns
        for pattern in patterns:
            if pattern.prefix in segment and pattern.matches(segment, subject):
                key += pattern.key
        child = self.get(key)
        if child is None:
            if is_literal and all(pattern.test for pattern in patterns):
                key = segment
            child = self[sys.intern(key)] = _join(_descend(self.nodes, segment, subject), self._memo)
            self._memo.grow(2 + len(key) // 16)
            if not is_literal and not self._literals and self._patterns == ():
                self.otherwise = child
        return child


def _candidates(nodes: Iterable[Node], segment: str) -> tuple[Wild, ...]:
    return tuple({wild: None for node in nodes for wild, _ in node.candidates(segment)})


def _join(nodes: Sequence[Node], memo: Memo[object]) -> JoinedNode:
    """Equal rulings, and the leaves that hold them, are shared. That keeps most of the tree in the CPU's caches."""
    answers = _answer_per_tree(nodes)
    ruling = Ruling(answers) if answers else _NO_RULING
    key = ruling.allow, ruling.deny, ruling.override_rank, ruling.answers
    leaf = memo.get(key)
    if not isinstance(leaf, JoinedNode):
        leaf = JoinedNode((), ruling, memo)
        memo.keep(key, leaf, weight=4 + 2 * len(ruling.conditions))
    return leaf if all(node.is_leaf for node in nodes) else JoinedNode(nodes, leaf.ruling, memo)


def joined_tree(books: Sequence[Rulebook], memo: Memo[object]) -> JoinedNode:
    """The root of some rulebooks' joined trees."""
    root = JoinedNode([book.tree for book in books], _NO_RULING, memo)
    root.reserved = _join([book.reserved for book in books], memo)
    root[RESERVED] = None  # or else `find` would send `rbac` to `otherwise`, in the ordinary tree
    return root


def answer_of(book: Rulebook, target: Sequence[str], subject: Subject) -> Answer:
    """What one rulebook alone says of a target, for reports."""
    nodes: Sequence[Node] = [book.reserved if target[0] == RESERVED else book.tree]
    for segment in target:
        nodes = _descend(nodes, segment, subject)
    return merge([node.here for node in nodes])
