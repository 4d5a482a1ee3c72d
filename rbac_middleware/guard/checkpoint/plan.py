"""The steps that a request takes, worked out once for each endpoint, method and policy."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from functools import partial

from ...errors import ConfigurationError
from ...policy.model import Model
from ...policy.requirements import AUTHENTICATED, PUBLIC, Mark, Requirement, admits_preflight
from ..audit import Audit
from ..limits.limiter import Limiter
from ..limits.step import CountStep
from ..refusal import Refusals, Refused
from ..request.active_policy import ActivePolicy
from ..request.deferred import ConcealingChecks
from ..request.state import RequestState, Step
from ..startup.routes import faults
from .caller import CallerSteps
from .context import ContextFunction, ContextStep
from .requirement import RequirementSteps
from .signin import SignIn


@dataclass(frozen=True, slots=True)
class Plan:
    steps: tuple[Step, ...]
    count: Step | None  # against the rate limits. It comes last, even if a requirement has refused
    once_admitted: tuple[Callable[[RequestState], None], ...]
    needs_subject: bool  # an anonymous user cannot pass


@dataclass(slots=True)
class Planner:
    sign_in: SignIn
    limiter: Limiter
    refusals: Refusals
    audit: Audit
    is_shadow: bool
    context: ContextFunction | None
    checks_writes: bool

    def plan(
        self, policy: ActivePolicy, marks: tuple[Mark, ...], entry: Mark | None, method: str, is_identified: bool
    ) -> Plan:
        """For an endpoint with these marks, and this entry in the `routes` table.

        `is_identified` is for a request that is asked about again, and so has its caller already.
        """
        model, limits = policy.model, policy.model.rate_limits
        every = marks if entry is None else (*marks, entry)
        is_public = all(mark is PUBLIC for mark in every)
        needs_subject = AUTHENTICATED in every or not (is_public or model.anonymous_roles)
        actions = tuple(_action(model, mark, method) for mark in every if isinstance(mark, Requirement))
        caller = CallerSteps(self.sign_in, self.limiter, self.refusals, self.audit, is_public)

        # 1. Whether the endpoint can be decided at all.
        opening: list[Step] = []
        if not policy.is_available and not (every and is_public):
            opening = [_refuse_as_unavailable]
        elif not every:
            opening = [partial(self._refuse, "unmapped_route")]

        # 2. Who is calling.
        find = partial(self.sign_in.find, is_public=True) if is_public else self.sign_in.find
        identifying: list[Step] = [find, caller.receive] if policy.is_available else [caller.identify_as_nobody]
        if policy.is_available and limits and limits.failures:
            identifying.insert(0, caller.limit_guesses)
        # A request that is asked about again keeps its caller, unless it may have gone to a path with other sources.
        if is_identified and not self.sign_in.is_by_path:
            identifying = [caller.refuse_if_anonymous]

        # 3. The context, each mark, and then the entry.
        deciding: list[Step] = []
        if self.context is not None and policy.engine.names_context:
            deciding.append(ContextStep(self.context, is_public))
        # Shadow mode changes no answer. A mark with `obj=` finds out by itself whether its object exists.
        concealing = [mark for mark in every if isinstance(mark, Requirement) and mark.conceals and not self.is_shadow]
        if any(mark.deferred or mark.obj is None for mark in concealing):
            deciding.append(_conceal_endpoints_answers)
        for place, mark in enumerate(every):
            if isinstance(mark, Requirement):
                action, is_from_table = _action(model, mark, method), place == len(marks)
                requirement = RequirementSteps(mark, action, is_from_table, bool(concealing), self.refusals)
                deciding += requirement.steps(admits_anonymous=not needs_subject)
            elif mark is AUTHENTICATED:
                deciding.append(caller.refuse_if_shut_out)
        if not actions and method not in model.routes.methods:  # on a public route too
            deciding.append(partial(self._refuse, "unknown_action"))
        elif not actions and not is_public and model.routes.methods[method] != "read":
            deciding.append(caller.refuse_if_limited)

        steps = [*identifying, *deciding]
        if method == "OPTIONS" and not is_public and all(map(admits_preflight, every)):
            steps = [partial(_unless_preflight, step) for step in steps]

        # 4. The rate limits.
        counted = actions or (model.routes.methods.get(method),)
        count = CountStep(self.limiter, limits, counted).count if limits else None
        once_admitted = self._once_admitted(is_public and bool(every), is_identified)
        return Plan((*opening, *steps), count, tuple(once_admitted), needs_subject)

    def _once_admitted(self, is_public: bool, is_identified: bool) -> Iterator[Callable[[RequestState], None]]:
        if self.checks_writes and not is_public:
            yield self._start_checking_writes
        if self.is_shadow:
            yield self.refusals.shadow.admitted
        elif self.audit.allowed and not is_identified:
            yield partial(self.audit.record, "allow", reason="allowed")

    def _start_checking_writes(self, state: RequestState) -> None:
        state.record_write = self.refusals.record_write

    def _refuse(self, reason: str, state: RequestState) -> None:
        self.refusals.refuse_unless_shadow(state, 403, reason)


def _conceal_endpoints_answers(state: RequestState) -> None:
    state.deferred = ConcealingChecks(state.deferred)


def _unless_preflight(step: Step, state: RequestState) -> Awaitable[None] | None:
    """A preflight comes from nobody, and is asked for nothing. Any other OPTIONS request takes the step."""
    if not state.request.is_preflight:
        return step(state)
    state.subject, state.is_identified = None, True
    return None


def _refuse_as_unavailable(state: RequestState) -> None:
    raise Refused(503, "unavailable")


def _action(model: Model, mark: Requirement, method: str) -> str | None:
    if model.has_tenants and not mark.states_tenant:  # a route that was added after start-up
        raise ConfigurationError("\n".join(faults(model, mark)))
    # Frameworks differ on what `delete` means, so a method in lower case has no action.
    return mark.action_for(method, model.routes.methods) if method.isupper() else None
