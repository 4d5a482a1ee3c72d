"""Shadow mode: the guard's verdict on a request is held back until the app has answered, and recorded with that."""

from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ..policy.requirements import Requirement
from ..policy.routes import path_segments
from .audit import Audit
from .request.denial import may_read
from .request.state import NO_CHECK, Check, RefusedCheck, RequestState

APP_REFUSALS = (401, 403)  # the statuses that surely mean that the app has refused


class _Verdict(NamedTuple):
    """A refusal that the guard would have sent."""

    kind: str
    reason: str
    status: int
    action: str | None
    target: str | None
    check: Check
    refused: RefusedCheck | None


@dataclass(slots=True)
class _Comparison:
    verdicts: list[_Verdict] = field(default_factory=list)
    is_over: bool = False  # the app or the guard has answered
    status: int | None = None  # the app's


class Shadow:
    def __init__(self, audit: Audit) -> None:
        self._audit = audit
        self._requests: WeakKeyDictionary[RequestState, _Comparison] = WeakKeyDictionary()

    def admitted(self, state: RequestState) -> None:
        """The request is going on to the app."""
        if self._of(state).is_over:  # it was refused, and middleware has since asked again
            self._requests[state] = _Comparison()

    def would_refuse(self, state: RequestState, kind: str, reason: str, status: int) -> bool:
        """Hold back a request's first 403, any 429 and any forgotten check. Returns whether it will be recorded."""
        comparison = self._of(state)
        if state.was_excused and status == 403:
            # A mark may refuse before it has loaded its object. Whether it would conceal is only known now.
            for place, held in enumerate(comparison.verdicts):
                if held.check is state.check and held.status == 404 and not _is_concealed(state):
                    comparison.verdicts[place] = held._replace(status=403)
            return False
        state.was_excused = True
        status = 404 if status == 403 and _is_concealed(state) else status
        comparison.verdicts.append(
            _Verdict(kind, reason, status, state.action, state.target, state.check, state.refused)
        )
        if comparison.is_over:  # an open connection
            self._release(state, comparison)
        return True

    def answered(self, state: RequestState, status: int | None) -> None:
        """The app has answered. `status` is None if it never will. Only the first call for a request counts."""
        comparison = self._requests.get(state)
        if comparison is None or comparison.is_over:
            return
        comparison.is_over, comparison.status = True, status
        self._release(state, comparison)
        if status is not None and not state.was_excused and (status in APP_REFUSALS or self._audit.allowed):
            detail = "shadow mode: the app refused" if status in APP_REFUSALS else None
            self._audit.record("allow", state, reason="allowed", detail=detail, status=status)

    def _of(self, state: RequestState) -> _Comparison:
        return self._requests.setdefault(state, _Comparison())

    def _release(self, state: RequestState, comparison: _Comparison) -> None:
        verdicts, comparison.verdicts = comparison.verdicts, []
        for each in verdicts:
            self._audit.record(
                each.kind,
                state,
                action=each.action,
                target=each.target,
                reason=each.reason,
                detail="shadow mode: let through",
                status=comparison.status,
                guard_status=each.status,
                refused=each.refused,
            )


def _is_concealed(state: RequestState) -> bool:
    """Whether the refusal of the request's latest check would be a 404."""
    if state.check is NO_CHECK or state.refresh is not None:
        return False
    entry = state.policy.model.routes.find(state.request.method, path_segments(state.request.path))
    marks = (*(state.destination.marks or ()), entry and entry.mark)
    return any(isinstance(mark, Requirement) and mark.conceal for mark in marks) and not may_read(state, state.check)
