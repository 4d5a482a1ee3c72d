"""Divides all targets into regions that some rulebooks can tell apart, by walking their trees together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ...policy.rules import BARE, SILENT, WHOLE, Answer, Extent, Node, Rule, Rulebook, merge
from ...policy.rules.patterns import ANY, Segment, Wild, segment_covers
from ...policy.targets import RESERVED
from .segments import SegmentKind, kinds
from .steps import spend

# What `{subject}` and `{tenant}` stand for. A missing key may stand for any text, and None matches nothing.
Names = Mapping[Wild, str | None]
Branch = tuple[int, Node]  # a book's number, and a node of its tree
FieldKind = Extent | SegmentKind


class Region(NamedTuple):
    """Targets with the same number of segments, between which no rulebook makes any difference."""

    path: tuple[SegmentKind, ...]
    live: Sequence[Branch]  # the tree nodes that the path leads to
    past: Mapping[int, Answer]  # by book: the answers of patterns that are shorter than the path

    def answers(self) -> dict[int, Answer]:
        found = dict(self.past)
        for book, node in self.live:
            _join(found, book, node.here)
        return found

    def __str__(self) -> str:
        return "/".join(map(str, self.path)) or "*"


def _join(answers: dict[int, Answer], book: int, answer: Answer) -> None:
    if answer is not SILENT and answers.get(book) is not answer:
        if book in answers:
            spend(4 + len(answer.conditional) + len(answer.field_rules))
            answer = merge([answers[book], answer])
        answers[book] = answer


class TargetMap:
    """The regions of some rulebooks. Each book has a number, under which a region gives its answer."""

    def __init__(self) -> None:
        self._books: list[tuple[Rulebook, Names]] = []
        self._numbers: dict[tuple[int, int], int] = {}

    def number(self, book: Rulebook, names: Names) -> int:
        """The book's number. A book that is new here is added, with what its placeholders stand for."""
        key = id(book), id(names)
        if key not in self._numbers:
            self._numbers[key] = len(self._books)
            self._books.append((book, names))
        return self._numbers[key]

    def products(self, within: Segment | None = None, focus: int | None = None) -> Iterator[Region]:
        """The regions one segment long. `rbac` has trees of its own."""
        ordinary = Region((), [(number, book.tree) for number, (book, _) in enumerate(self._books)], {})
        if within != RESERVED:
            for region in self.beneath(ordinary, within, focus):
                kind = region.path[0]
                if kind.literal != RESERVED:
                    yield region._replace(path=(kind._replace(literals={RESERVED, *kind.literals}),))
        if within is None or within == RESERVED or (isinstance(within, Wild) and segment_covers(within, RESERVED)):
            reserved = Region((), [(number, book.reserved) for number, (book, _) in enumerate(self._books)], {})
            yield from self.beneath(reserved, RESERVED, focus)

    def beneath(self, region: Region, within: Segment | None = None, focus: int | None = None) -> Iterator[Region]:
        """The regions one segment longer.

        With `within`, only those whose last segment may match it. With `focus`, only those that the tree of the book
        with that number leads to.
        """
        literals: defaultdict[str, list[Branch]] = defaultdict(list)
        wilds: defaultdict[Wild, list[Branch]] = defaultdict(list)
        for book, node in region.live:
            spend(2 + len(node.wild) + (0 if isinstance(within, str) else len(node.literal)))
            if not isinstance(within, str):
                for text, child in node.literal.items():
                    literals[text].append((book, child))
            elif within in node.literal:
                literals[within].append((book, node.literal[within]))
            names = self._books[book][1]
            for wild, child in node.wild.items():
                if wild.test or wild not in names:
                    wilds[wild].append((book, child))
                elif name := names[wild]:
                    literals[name].append((book, child))
        unknown = [wild for wild in wilds if wild.test is None]
        for text in [within] if isinstance(within, str) else list(literals):
            spend(1 + (len(region.live) + len(wilds) // 4 if wilds else 0))
            if isinstance(within, Wild) and not segment_covers(within, text):
                continue
            sure = literals.get(text, []) + [
                (book, child)
                for book, node in (region.live if wilds else ())
                for wild, child in node.candidates(text)
                if wild.test and wild.test(text)
            ]
            for matching in [kind.matching for kind in kinds((), unknown)] if unknown else [()]:
                branches = sure + [branch for wild in matching for branch in wilds[wild]]
                if focus is None or any(book == focus for book, _ in branches):
                    yield self._step(region, SegmentKind(text, matching), branches)
        if isinstance(within, str):
            return
        needed = None if within is None or within is ANY else [within]
        if focus is not None:
            needed = [wild for wild, branches in wilds.items() if any(book == focus for book, _ in branches)]
        for kind in kinds(literals, [*dict.fromkeys([*wilds, *(needed or ())])], needed) if needed != [] else ():
            yield self._step(region, kind, [branch for wild in kind.matching for branch in wilds.get(wild, ())])

    def _step(self, region: Region, kind: SegmentKind, branches: Sequence[Branch]) -> Region:
        spend(10 + len(region.past) + 3 * len(region.live))
        past = dict(region.past)
        # A child's answer includes its parent's. So where each book is at one node, only a book with no child here
        # needs its answer kept in `past`.
        going_on = {book for book, _ in branches} if len(dict(region.live)) == len(region.live) else ()
        for book, node in region.live:
            if book not in going_on:
                _join(past, book, node.beneath)
        return Region((*region.path, kind), branches, past)


def speaks_of(rule: Rule, field: FieldKind) -> bool:
    """Whether a rule that matches a request's target also applies to this kind of field."""
    if isinstance(field, Extent):
        return rule.speaks_of(field)
    if field.literal is not None:
        return rule.speaks_of(field.literal)
    return rule.pattern.field is None or rule.pattern.field in field.matching


def field_kinds(answers: Mapping[int, Answer]) -> Iterator[tuple[FieldKind, Mapping[int, Answer]]]:
    """Each kind of field that a request can name, with the books' answers about it.

    One field at a time is enough, because a request with several fields passes only if each of them does.
    """
    yield WHOLE, answers
    rules = {
        book: [rule for group in each.field_rules for rule in group]
        for book, each in answers.items()
        if each.field_rules
    }
    if not rules:
        return
    yield BARE, {book: answer.about(BARE) for book, answer in answers.items()}
    fields = dict.fromkeys(rule.pattern.field for each in rules.values() for rule in each)
    literals = [field for field in fields if isinstance(field, str)]
    count = sum(map(len, rules.values()))
    for text in literals:
        spend(count)
        yield SegmentKind(text), {book: answer.about(text) for book, answer in answers.items()}
    for kind in kinds(literals, [field for field in fields if isinstance(field, Wild)]):
        if kind.matching:
            spend(count)
            matching = {book: [rule for rule in each if speaks_of(rule, kind)] for book, each in rules.items()}
            yield kind, {**answers, **{book: answers[book].with_field_rules(each) for book, each in matching.items()}}
