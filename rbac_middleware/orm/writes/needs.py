"""What a write asks of the policy: an action on some fields of a row and on its parents, and `read` on linked rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from ...errors import AccessDenied
from ...policy.conditions import Facts, ObjectReader, Unknown
from ...policy.decision import NO_GRANT, Decision
from ..models import INVALID_TARGET, GuardedModel
from ..questions import RowQuestion
from .write import Names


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
    elif not caller.decide(own._replace(fields=[name for field in fields for name in field])):
        for field in fields or [()]:
            _demand_field(caller, own, field)


def _demand_one(caller: Caller, question: RowQuestion) -> None:
    if not (decision := caller.decide(question)):
        raise Refused(question, decision)


def _demand_field(caller: Caller, question: RowQuestion, field: Names) -> None:
    """A deny on either spelling refuses, and a grant on either suffices."""
    asked = [question._replace(fields=(name,)) for name in field] or [question._replace(fields=())]
    refused = [Refused(each, decision) for each in asked if not (decision := caller.decide(each))]
    denied = [each for each in refused if each.decision is not NO_GRANT]
    if denied or len(refused) == len(asked):
        raise (denied or refused)[0]


def rehearse(caller: Caller, questions: Iterable[RowQuestion], fields: Sequence[Names] | None) -> None:
    """Ask all that `demand` might, whatever the answers, so that the reader keeps what they need."""
    for question in questions:
        every = [question.fields] if fields is None else [(), *((name,) for field in fields for name in field)]
        for names in every:
            caller.decide(question._replace(fields=names, tenant=None))
        fields = None


def unreadable(guarded: GuardedModel, action: str, facts: Facts, why: str | Unknown) -> RowQuestion:
    """A question that every policy refuses, for a row that is not there to be judged."""
    return RowQuestion(
        action, INVALID_TARGET, None, None, None, facts, guarded, why if isinstance(why, str) else why.why
    )
