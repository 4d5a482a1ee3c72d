"""What a write asks of the policy: an action on some fields of a row and on its parents, and `read` on linked rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from ...errors import AccessDenied
from ...policy.conditions import Condition, Facts, Linked, ObjectReader, Truth, Unknown
from ...policy.decision import Decision
from ...policy.rules import Spellings
from ..models import INVALID_TARGET, GuardedModel
from ..questions import RowQuestion
from .write import Names

_MOST_GUESSES = 100  # after these, it is cheaper to ask every condition that is left


class Caller(Protocol):
    """The request's subject, and the guard that answers for it."""

    @property
    def is_checked(self) -> bool:
        """Whether `check_writes` holds: a guard that has it has admitted the request to a route that is not public."""

    @property
    def is_shadow(self) -> bool: ...

    @property
    def is_lasting(self) -> bool:
        """Whether the request has become an open connection."""

    @property
    def has_answer(self) -> bool:
        """Whether the app has given its status, so that a refusal can no longer be the answer."""

    @property
    def conditions(self) -> Iterable[Condition]:
        """All those of the policy in force."""

    def facts(self, action: str, row: object, reader: ObjectReader) -> Facts: ...

    def questions(self, guarded: GuardedModel, action: str, facts: Facts, in_view: bool) -> Iterator[RowQuestion]:
        """About the whole row, and then about its parents."""

    def decide(self, question: RowQuestion) -> Decision: ...

    def refusal(self, question: RowQuestion, decision: Decision, is_binding: bool) -> AccessDenied | None:
        """The error to raise. One that does not bind is only recorded."""

    def inserted(self, guarded: GuardedModel, question: RowQuestion) -> None:
        """An insert has passed."""

    def deferred_fields(self, guarded: GuardedModel, question: RowQuestion) -> Iterable[str]:
        """The body's fields, if an insert is about to meet a deferred check that has them."""


class Refused(Exception):
    """A write needs something that the policy does not allow."""

    def __init__(self, question: RowQuestion, decision: Decision) -> None:
        self.question, self.decision = question, decision
        self.is_of_link = False  # it is `read` on a linked row, which only `check_writes` asks for


def demand(caller: Caller, questions: Iterable[RowQuestion], fields: Sequence[Names] | None) -> None:
    """Raises Refused unless all are allowed. `fields` are for the first question, and None leaves that as it is."""
    own, *parents = questions
    for question in reversed(parents):  # first, so that a refusal tells nothing of a row beneath one
        _demand_one(caller, question)
    if fields is None:
        _demand_one(caller, own)
    elif not (decision := caller.decide(own._replace(fields=[Spellings.of(field) for field in fields]))):
        refused = next((each for each in fields if not caller.decide(own._replace(fields=[Spellings.of(each)]))), ())
        by_name = (own._replace(fields=[name]) for name in refused)  # so that the log can name the rule
        blamed = next((each for each in by_name if caller.decide(each) is decision), own._replace(fields=refused))
        raise Refused(blamed, decision)


def _demand_one(caller: Caller, question: RowQuestion) -> None:
    if not (decision := caller.decide(question)):
        raise Refused(question, decision)


def rehearse(caller: Caller, questions: Iterable[RowQuestion], fields: Sequence[Names] | None) -> None:
    """Ask all that `demand` might, so that the reader keeps what the answers need."""
    for question in questions:
        every = [question.fields] if fields is None else [(), *([Spellings.of(field)] for field in fields)]
        for names in every:
            _explore(caller, question._replace(fields=names, tenant=None))
        fields = None


def _explore(caller: Caller, question: RowQuestion) -> None:
    """Decide with each answer that an unknown condition may turn out to have, since each leads to other conditions."""
    facts, model = question.facts, question.facts.obj.__class__
    unasked = {
        condition
        for condition in caller.conditions
        if any(isinstance(test, Linked) and hasattr(model, test.link) for test in condition.tests)
    }
    guesses: list[dict[Condition, Truth]] = [{}]
    for _ in range(_MOST_GUESSES):
        facts.answers = dict(guessed := guesses.pop())
        caller.decide(question)
        unasked.difference_update(facts.answers)
        for condition, answer in facts.answers.items():
            if answer is None and condition not in guessed:
                guesses += {**guessed, condition: True}, {**guessed, condition: False}
                guessed[condition] = None
        if not (guesses and unasked):
            return
    for condition in unasked:
        facts.answer(condition)


def unreadable(guarded: GuardedModel, action: str, facts: Facts, why: str | Unknown) -> RowQuestion:
    """A question that every policy refuses, for a row that is not there to be judged."""
    return RowQuestion(
        action, INVALID_TARGET, None, None, None, facts, guarded, why if isinstance(why, str) else why.why
    )
