"""Walks several rulebooks at once, through every region of targets that they can tell apart."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ...policy.rules import BARE, SILENT, WHOLE, Answer, Extent, Node, Rule, Rulebook, merge
from ...policy.rules.patterns import ANY, Segment, Wild, segment_covers
from ...policy.targets import RESERVED
from .segments import Kind, kinds

# What `{subject}` and `{tenant}` stand for. One that is missing may be anything; None matches nothing.
Names = Mapping[Wild, str | None]
Branch = tuple[int, Node]  # a book's number, and a node of its tree
FieldKind = Extent | Kind


class Region(NamedTuple):
    """Targets of one length that every book answers alike."""

    path: tuple[Kind, ...]
    live: Sequence[Branch]
    past: Mapping[int, Answer]  # from the patterns that ended further up

    def answers(self) -> dict[int, Answer]:
        found = dict(self.past)
        for book, node in self.live:
            _join(found, book, node.here)
        return found

    def __str__(self) -> str:
        return "/".join(map(str, self.path)) or "*"


def _join(answers: dict[int, Answer], book: int, answer: Answer) -> None:
    if answer is not SILENT and answers.get(book) is not answer:
        answers[book] = merge([answers[book], answer]) if book in answers else answer


class Atlas:
    """Numbered rulebooks, each with its reader's names."""

    def __init__(self) -> None:
        self._books: list[tuple[Rulebook, Names]] = []
        self._numbers: dict[tuple[int, int], int] = {}

    def number(self, book: Rulebook, names: Names) -> int:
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
        """The regions one segment longer: those that `within` may match, and that the book `focus` leads into."""
        literals: defaultdict[str, list[Branch]] = defaultdict(list)
        wilds: defaultdict[Wild, list[Branch]] = defaultdict(list)
        for book, node in region.live:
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
            if isinstance(within, Wild) and not segment_covers(within, text):
                continue
            sure = literals.get(text, []) + [
                (book, child)
                for book, node in (region.live if wilds else ())
                for wild, child in node.candidates(text)
                if wild.test and wild.test(text)
            ]
            for on in [kind.on for kind in kinds((), unknown)] if unknown else [()]:
                branches = sure + [branch for wild in on for branch in wilds[wild]]
                if focus is None or any(book == focus for book, _ in branches):
                    yield self._step(region, Kind(text, on), branches)
        if isinstance(within, str):
            return
        needed = None if within is None or within is ANY else [within]
        if focus is not None:
            needed = [wild for wild, branches in wilds.items() if any(book == focus for book, _ in branches)]
        for kind in kinds(literals, [*dict.fromkeys([*wilds, *(needed or ())])], needed) if needed != [] else ():
            yield self._step(region, kind, [branch for wild in kind.on for branch in wilds.get(wild, ())])

    def _step(self, region: Region, kind: Kind, branches: Sequence[Branch]) -> Region:
        past = dict(region.past)
        # A node's answer includes those above it, so a book that has one way on needs nothing kept.
        going_on = {book for book, _ in branches} if len(dict(region.live)) == len(region.live) else ()
        for book, node in region.live:
            if book not in going_on:
                _join(past, book, node.beneath)
        return Region((*region.path, kind), branches, past)


def speaks_of(rule: Rule, field: FieldKind) -> bool:
    """Whether a rule that matches a target counts for this way of naming its fields."""
    named = rule.pattern.field
    if named is None or isinstance(field, Extent):
        return named is None or field is WHOLE
    return named in field.on if field.literal is None else segment_covers(named, field.literal)


def field_kinds(answers: Mapping[int, Answer]) -> Iterator[tuple[FieldKind, Mapping[int, Answer]]]:
    """Each way that a request can name fields, with the books' answers to it. Several fields must each pass."""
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
    for text in literals:
        yield Kind(text), {book: answer.about(text) for book, answer in answers.items()}
    for kind in kinds(literals, [field for field in fields if isinstance(field, Wild)]):
        if kind.on:
            matching = {book: [rule for rule in each if speaks_of(rule, kind)] for book, each in rules.items()}
            yield kind, {**answers, **{book: answers[book].with_field_rules(each) for book, each in matching.items()}}
