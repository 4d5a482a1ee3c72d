"""The trees of a set of roles, joined into one, so that a decision walks a target's segments once.

The joined tree grows as requests reach its parts, so a new set of roles costs little however many
rules they have. Its branches are the policy's own literals and patterns, never a caller's text.
"""

import sys
from collections.abc import Container, Iterable, Sequence
from itertools import chain
from typing import Any

from .actions import READ
from .decision import NO_GRANT, OVERRIDDEN
from .listing import LONGEST_PARENT, Listing
from .memo import Memo
from .patterns import ANY, Wild
from .rules import BARE, SILENT, WHOLE, Answer, Field, Node, Rulebook, merge
from .subject import Subject
from .targets import RESERVED

_FEW_PATTERNS = 16  # so many are quicker to try in turn than to look up by their beginnings
_FEW_LITERALS = 64  # so many cost little to copy

_Ways = dict[str, "Fork | None"]


def tally(answers: Iterable[Answer], field: Field) -> tuple[int, int, tuple[int, ...], int]:
    """What a set of roles allows and denies, and the rank and actions of its most specific overrides."""
    allow = deny = override = 0
    rank: tuple[int, ...] = ()
    for answer in answers:
        if field is not WHOLE:
            answer = answer.about(field)
        allow |= answer.allow
        deny |= answer.deny
        if answer.rank and answer.rank >= rank:
            override = answer.override | (override if answer.rank == rank else 0)
            rank = answer.rank
    return allow, deny, rank, override


class Ruling:
    """What a set of roles says of a target, for every action. Overrides, if any match, replace all grants."""

    __slots__ = ("allow", "deny", "fielded", "otherwise", "reads")

    def __init__(self, answers: Sequence[Answer], field: Field = WHOLE) -> None:
        allow, self.deny, rank, override = tally(answers, field)
        self.allow, self.otherwise = (override, OVERRIDDEN) if rank else (allow, NO_GRANT)
        self.fielded = answers if any(answer.field_rules for answer in answers) else ()
        bare = Ruling(answers, BARE) if self.fielded and field is not BARE else self
        self.reads: bool = bool(bare.allow & ~bare.deny & READ)  # field rules aside

    def about(self, field: Field) -> "Ruling":
        return Ruling(self.fielded, field) if self.fielded else self


class Fork:
    """The nodes, of all the members' trees, that some first segments lead to."""

    __slots__ = ("_listing", "_literals", "_memo", "_nodes", "_wilds", "otherwise", "ruling", "ways")

    def __init__(self, nodes: Sequence[Node], ruling: Ruling, memo: Memo[Any]) -> None:
        self.ruling = ruling  # on the target that ends here
        self._nodes, self._memo = nodes, memo
        # The root's listing, and the path of literals that leads here, if it does so whoever the subject is.
        self._listing: tuple[Listing[Ruling], str] | None = None
        literals = [node.literal for node in nodes if node.literal]
        are_few = sum(map(len, literals)) <= _FEW_LITERALS
        self._literals = () if are_few else tuple(literals)  # those that `ways` does not list from the start
        # By `literal`; or by what a segment matches, as `/x*/y*`, `literal//{subject}`, or `` for nothing. No segment
        # is empty or has a slash, so none is taken for such a key. None if no later segment matters.
        self.ways: _Ways | None = dict.fromkeys(chain(*literals) if are_few else ()) if nodes else None
        self.otherwise: Fork | None = None  # where each segment that is not in `ways` leads, if all lead to one place
        wilds = [node.wild for node in nodes if node.wild]
        self._wilds: tuple[Wild, ...] | None = None
        if not wilds or max(map(len, wilds)) <= _FEW_PATTERNS:
            few = tuple({wild: 0 for each in wilds for wild in each if wild is not ANY}) if wilds else ()
            self._wilds = few and (memo.get(few) or memo.keep(few, few, 3 + len(few) // 6))  # many forks have the same
        memo.grow(8 + len(self.ways or ()) + len(nodes) // 3)

    def follow(self, segment: str, subject: Subject) -> "Fork":
        """The next fork, for a segment that `ways` has none for."""
        ways: Any = self.ways
        way = f"{segment}/" if segment in ways else ""
        for literals in self._literals:
            if segment in literals:
                way = f"{segment}/"
        wilds = self._wilds
        if wilds is None:
            wilds = tuple([wild for node in self._nodes for wild, _ in node.candidates(segment)])
        for wild in wilds:
            if wild.prefix in segment and (test(segment) if (test := wild.test) else wild.matches(segment, subject)):
                way += wild.step
        return ways.get(way) or self._grow(ways, way, wilds)

    def _grow(self, ways: _Ways, way: str, wilds: Sequence[Wild]) -> "Fork":
        literal, *texts = way.split("/")
        matched = dict.fromkeys([ANY, *[wild for wild in wilds if wild.text in texts]])
        nodes = []
        for node in self._nodes:
            children = [node.wild[wild] for wild in matched if wild in node.wild] if node.wild else []
            if literal in node.literal:
                children.append(node.literal[literal])
            nodes += children or node.rest()  # a child's answers include its parent's
        fork = _end(nodes, self._memo)
        if not all(node.is_leaf for node in nodes):
            fork = Fork(tuple(nodes), fork.ruling, self._memo)
        # What a placeholder matches depends on the subject, so beside one a literal is not enough.
        if literal and all(wild.test for wild in wilds):
            way = sys.intern(literal)
            self._list(fork, way)  # before another thread can reach it
        elif not way and self._wilds == () and not self._literals:
            self.otherwise = fork
            self._list_others(fork, list(ways))
        ways[way] = fork
        self._memo.grow(1)
        return fork

    def _list(self, fork: "Fork", literal: str) -> None:
        if self._listing:
            listing, path = self._listing
            fork._enter(listing, f"{path}/{literal}")

    def _list_others(self, fork: "Fork", literals: Sequence[str]) -> None:
        """`fork` is where each segment leads that is none of the literals."""
        if self._listing:
            listing, path = self._listing
            if not literals:
                listing.add_beneath(path, fork.ruling)
            if fork.ways is None:
                listing.add_further(path, fork.ruling, but_for=literals)

    def _enter(self, listing: Listing[Ruling], path: str) -> None:
        if len(path) >= LONGEST_PARENT:
            return
        if self.ways is None:
            listing.add_beneath(path, self.ruling)
            listing.add_further(path, self.ruling)
        else:
            self._listing = listing, path


class Root(Fork):
    """The start of the walk. The product `rbac` has trees of its own."""

    __slots__ = ("_own", "_reserved", "_unlisted", "beneath", "books", "further")

    def __init__(self, books: Sequence[Rulebook], memo: Memo[Any], unlisted: Container[str]) -> None:
        """The products in `unlisted` are kept out of its listing."""
        super().__init__([book.tree for book in books], _end((), memo).ruling, memo)
        self.books = books
        self._own: Listing[Ruling] = Listing(memo)
        self.beneath, self.further = self._own.beneath, self._own.further
        self._unlisted = unlisted
        if self.ways is not None:
            self.ways[RESERVED] = None  # so that it always comes to `follow`
        self._reserved: Fork | None = None

    def follow(self, segment: str, subject: Subject) -> Fork:
        if segment != RESERVED:
            return super().follow(segment, subject)
        if self._reserved is None:
            self._reserved = Fork([book.reserved for book in self.books], self.ruling, self._memo)
        ways = self._reserved.ways
        return (ways and ways.get(segment)) or self._reserved.follow(segment, subject)

    def _list(self, fork: Fork, literal: str) -> None:
        if literal not in self._unlisted:
            fork._enter(self._own, literal)


def _end(nodes: Iterable[Node], memo: Memo[Any]) -> Fork:
    """A fork with these nodes' ruling and no way on. Those that say the same are one object."""
    answers: dict[object, Answer] = {}
    for node in nodes:
        if node.here is not SILENT:
            answers[node.owner] = merge([answers[node.owner], node.here]) if node.owner in answers else node.here
    ruling = Ruling(tuple(answers.values()))
    if ruling.fielded:
        memo.grow(4 + 6 * len(answers))
        return Fork((), ruling, memo)
    key = ruling.allow, ruling.deny, ruling.otherwise.reason
    end: Fork = memo.get(key) or memo.keep(key, Fork((), ruling, memo), 8)
    return end
