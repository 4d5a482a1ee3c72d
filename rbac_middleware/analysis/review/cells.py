"""What a role, or a visitor, may do at an operation: `yes`, `no`, `if own and draft`, or else `some`."""

from collections.abc import Sequence
from typing import NamedTuple

from ...guard.startup.routes import RouteDemand
from ...policy.model import Model
from ...policy.requirements import PUBLIC, Requirement
from ..kinds.holders import Holder
from .reach import Reach, Span, Targets, targets_of

NO, SOME, YES = "no", "some", "yes"


class Need(NamedTuple):
    """What one of an operation's marks asks for. `targets` is None if being signed in is enough."""

    targets: Targets | None
    action: int = 0
    scoped: bool = False
    spans: tuple[int, ...] = (0,)  # indexes into `Spans`: the whole object, no fields, or field by field
    has_object: bool = False
    names_tenant: bool = False


def needs_of(model: Model, asked: Sequence[RouteDemand]) -> list[Need] | None:
    """None if nobody gets in."""
    return [need_of(model, each, to_enter=True) for each in asked if each.mark is not PUBLIC] if asked else None


def need_of(model: Model, demand: RouteDemand, *, to_enter: bool = False) -> Need:
    """With `to_enter`, a deferred mark that has `obj=` needs only that object, and not what the endpoint asks later."""
    mark = demand.mark
    if not isinstance(mark, Requirement):
        return Need(None)
    targets, action = targets_of(demand.target), model.actions.bits.get(demand.action or "", 0)
    if mark.model or (mark.deferred and not (to_enter and mark.obj)):  # anything beneath the target, in any scope
        return Need(targets._replace(open_ended=True), action, True, (0, 2), True, mark.states_tenant)
    span = 0 if not mark.fields else 2 if demand.action in ("create", "update") else 1
    return Need(targets, action, mark.scope is not None, (span,), mark.obj is not None, mark.states_tenant)


class Column:
    """One holder's cells."""

    def __init__(self, holder: Holder) -> None:
        self._is_visitor = holder.who.visitor
        self._reach = {each: Reach(holder, with_object=each) for each in (False, True)}
        is_filtered = all(role.filter for role in holder.collected.direct_roles())
        self._signed_in = NO if self._is_visitor or holder.is_locked_out else SOME if is_filtered else YES

    def cell(self, needs: Sequence[Need] | None) -> str:
        answers = {NO} if needs is None else set(map(self._answer, needs)) - {YES}
        return NO if NO in answers else SOME if len(answers) > 1 else next(iter(answers), YES)

    def _answer(self, need: Need) -> str:
        if need.targets is None:
            return self._signed_in
        if need.names_tenant and self._is_visitor:
            return NO
        spans = self._reach[need.has_object].spans(need.targets, need.scoped)
        answers = {_in_words(spans[each], need.action) for each in need.spans}
        return answers.pop() if len(answers) == 1 else SOME


def _in_words(span: Span, action: int) -> str:
    if not span.sometimes & action:
        return NO
    return YES if span.always & action else dict(span.conditions).get(action, SOME)
