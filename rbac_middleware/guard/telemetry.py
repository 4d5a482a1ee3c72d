"""`Guard(telemetry=True)`: metrics and span attributes, through OpenTelemetry's API.

The guard uses these subclasses in place of the plain ones, so a guard without telemetry runs none of this.
"""

import logging
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from opentelemetry import metrics, trace

from .audit import Audit
from .checkpoint.checkpoint import Checkpoint
from .core import GuardCore
from .refusal import Refusal, Refusals
from .request.request import Destination, template_of
from .request.state import RequestState
from .shadow import Shadow
from .status import Status

log = logging.getLogger("rbac_middleware")

_SCOPE = "rbac_middleware"
_ALLOWED = "allowed"

_guards: "set[weakref.ref[GuardCore]]" = set()  # the SDK keeps one callback for a gauge, so that reports on them all


@dataclass(slots=True)
class _Outcome:
    reason: str = _ALLOWED
    action: str | None = None
    is_counted: bool = False


class Decisions:
    """Counts each request once, when its answer begins, since an endpoint may yet refuse what the guard let in."""

    def __init__(self) -> None:
        self._counter = metrics.get_meter(_SCOPE).create_counter(
            "rbac.decisions", "{request}", "Requests that the guard has decided"
        )
        self._requests: weakref.WeakKeyDictionary[RequestState, _Outcome] = weakref.WeakKeyDictionary()

    def begin(self, state: RequestState) -> None:
        self._requests.setdefault(state, _Outcome())

    def forget(self, state: RequestState) -> None:
        self._requests.pop(state, None)

    def note(self, state: RequestState, reason: str | None, *, is_final: bool) -> None:
        """The first refusal stands. With None for `reason`, so does the action that was noted."""
        if (outcome := self._requests.get(state)) is None:
            return
        if reason and outcome.reason == _ALLOWED and not outcome.is_counted:
            # An endpoint can ask about any text, and each new value would be a new series.
            outcome.reason = reason
            outcome.action = state.action if state.action in state.policy.model.actions.bits else None
        attributes = {"rbac.reason": outcome.reason} | ({"rbac.action": outcome.action} if outcome.action else {})
        try:
            trace.get_current_span().set_attributes(attributes)
            if is_final and not outcome.is_counted:
                outcome.is_counted = True
                route = template_of(state.request, state.destination, state.policy.model.routes)
                self._counter.add(1, attributes | ({"http.route": route} if route else {}))
        except Exception:
            log.exception("Telemetry failed")


class _ObservedShadow(Shadow):
    def __init__(self, audit: Audit, decisions: Decisions) -> None:
        super().__init__(audit)
        self._decisions = decisions

    def would_refuse(self, state: RequestState, kind: str, reason: str, status: int) -> bool:
        self._decisions.note(state, reason, is_final=False)
        return super().would_refuse(state, kind, reason, status)


class ObservedRefusals(Refusals):
    def __init__(self, audit: Audit) -> None:
        super().__init__(audit)
        self.decisions = Decisions()
        self.shadow = _ObservedShadow(audit, self.decisions)

    def answer(self, state: RequestState, refusal: Refusal, detail: str | None = None) -> Refusal:
        self.decisions.note(state, refusal.reason, is_final=True)
        return super().answer(state, refusal, detail)


class ObservedCheckpoint(Checkpoint):
    refusals: ObservedRefusals

    async def admit(self, state: RequestState, destination: Destination) -> Refusal | None:
        decisions = self.refusals.decisions
        if not destination.path.is_admin:
            decisions.begin(state)
        refusal = await super().admit(state, destination)
        if refusal is None and not state.is_identified:  # it was left to a guard further in
            decisions.forget(state)
        elif refusal is None:
            decisions.note(state, _ALLOWED, is_final=False)
        return refusal

    def answered(self, state: RequestState, status: int | None) -> None:
        self.refusals.decisions.note(state, None, is_final=True)
        super().answered(state, status)


_Reading = Callable[[Status], float | None]
_Worst = Callable[[Iterable[float]], float]

# A gauge's name, unit and description, its value for one guard, and how to join those of several.
_GAUGES: list[tuple[str, str, str, _Reading, _Worst]] = [
    ("rbac.ready", "", "0 while guarded routes would get 503", lambda each: int(each["ready"]), min),
    ("rbac.problems", "{problem}", "Problems in the guard's status", lambda each: len(each["problems"]), sum),
    ("rbac.revision", "", "The store's latest revision that is in force", lambda each: each["revision"], min),
    ("rbac.store.age", "s", "The time since the store was last read", lambda each: each["store_age"], max),
    (
        "rbac.limit_storage.up",
        "",
        "0 while the rate-limit storage is out of reach",
        lambda each: {"up": 1, "down": 0}.get(each["limit_storage"]),
        min,
    ),
    ("rbac.event.backlog", "{event}", "Audit events that wait to be stored", lambda each: each["event_backlog"], sum),
]


def report_status(core: GuardCore) -> None:
    """As gauges, for as long as the guard lives."""
    _guards.add(weakref.ref(core, _guards.discard))
    meter = metrics.get_meter(_SCOPE)
    for name, unit, description, reading, worst in _GAUGES:
        meter.create_observable_gauge(name, [partial(_observe, reading, worst)], unit, description)


def _observe(reading: _Reading, worst: _Worst, _: metrics.CallbackOptions) -> Iterator[metrics.Observation]:
    readings = (reading(core.status()) for reference in _guards.copy() if (core := reference()))
    if values := [value for value in readings if value is not None]:
        yield metrics.Observation(worst(values))
