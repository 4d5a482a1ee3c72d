"""One request's way through the guard, from its path to its last requirement."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import AccessDenied, AuthenticationError, ConfigurationError
from ..policy.decision import ALLOWED, INVALID_TARGET, NO_ROLES, UNAUTHENTICATED, Decision
from ..policy.engine import Engine
from ..policy.requirements import AUTHENTICATED, PUBLIC, Part, Requirement, Template
from ..policy.subject import Subject
from .access import Access
from .body import fields_of
from .client import Proxies
from .demands import Demand, call, demands_on, fill
from .refusal import Refusal, Refused
from .request import Dispatch, Request, is_odd
from .signin import SignIn
from .survey import faults


class Checkpoint:
    """The side of a guard that adapters use."""

    def __init__(self, engine: Engine, sign_in: SignIn, proxies: Proxies) -> None:
        self.engine = engine
        self.sign_in = sign_in
        self.proxies = proxies

    def open(self, request: Request, earlier: Access | None = None) -> Access:
        """The request's `Access`. It has no subject, and so allows nothing, until `admit` finds one.

        `earlier` is the one it was given before, if it has been dispatched once already.
        """
        self.proxies.locate(request)
        if earlier is None:
            return Access(self.engine, request)
        earlier._request = request
        return earlier

    async def admit(self, access: Access, dispatch: Dispatch) -> Refusal | None:
        """None lets the request through. An adapter asks again if the request's destination changes."""
        try:
            demands = demands_on(access._request, dispatch, access._engine.model.routes)
            if not demands:
                if dispatch.marks is None:
                    return None
                raise Refused(403, "unmapped_route")
            is_public = demands[0][0] is PUBLIC and demands[-1][0] is PUBLIC  # @public has no mark beside it
            if not access._identified:
                await self._identify(access, is_public)
            if access._subject is None and not is_public:
                raise Refused(401, "unauthenticated", self.sign_in.challenge)
            await self._authorise(access, demands)
        except Refused as refused:
            return refused.refusal
        return None

    def denied(self, access: Access, error: AccessDenied) -> Refusal:
        """The answer to an `AccessDenied` that the endpoint raised."""
        if error.decision is UNAUTHENTICATED:
            return Refusal(401, "unauthenticated", self.sign_in.challenge)
        return Refusal(403, error.decision.reason)

    async def _identify(self, access: Access, is_public: bool) -> None:
        try:
            subject = await self.sign_in.subject_of(access._request)
        except AuthenticationError:
            if not is_public:
                raise Refused(401, "invalid_credentials", self.sign_in.challenge) from None
            subject = None
        if subject is not None and is_public and _shut_out(access, subject) is not None:
            subject = None
        access._subject, access._identified = subject, True

    async def _authorise(self, access: Access, demands: Sequence[Demand]) -> None:
        subject, required = access._subject, False
        access._tenant = access._scope = None
        for mark, values, texts in demands if subject else ():
            assert subject is not None
            if isinstance(mark, Requirement):
                required = True
                await self._require(access, subject, mark, values, texts)
            elif mark is AUTHENTICATED and (refusal := _shut_out(access, subject)) is not None:
                raise Refused(403, refusal.reason)
        if not required and access._request.method not in access._engine.model.routes.methods:
            raise Refused(403, "unknown_action")

    async def _require(
        self, access: Access, subject: Subject, mark: Requirement, values: Mapping[str, Any], texts: Mapping[str, str]
    ) -> None:
        request, engine = access._request, access._engine
        if engine.model.has_tenants and not mark.states_tenant:  # a route that was added after start-up
            raise ConfigurationError("\n".join(faults(engine.model, mark)))
        action = mark.action_for(request.method, engine.model.routes.methods)
        if action is None or not request.method.isupper():  # frameworks differ on what `delete` means
            raise Refused(403, "unknown_action")

        async def resolve(part: Part, tenant: str | None) -> str:
            if isinstance(part, Template):
                return fill(part, texts)
            # Checked first, so that the callable's 404 does not tell an outsider what exists.
            if isinstance(entered := engine.enter(subject, request.ip, tenant), Decision):
                raise Refused(403, entered.reason)
            return await call(part, access, values)

        tenant = None if mark.tenant is None else await resolve(mark.tenant, None)
        scope = None if mark.scope is None else await resolve(mark.scope, tenant)
        target = await resolve(mark.target, tenant)
        if access._tenant is None:
            access._tenant = tenant
        if access._scope is None:
            access._scope = scope
        fields = None
        if mark.fields:
            fields = await fields_of(request) if action in ("create", "update") else []
        decision = engine.decide(subject, action, target, request.ip, scope, tenant, fields)
        if decision is INVALID_TARGET and any(
            is_odd(f"/{path.strip('/')}/") for path in (target, scope) if path is not None
        ):
            raise Refused(400, "invalid_path")
        if decision is not ALLOWED:
            raise Refused(403, decision.reason)


def _shut_out(access: Access, subject: Subject) -> Decision | None:
    """Why `@authenticated` refuses the subject, if it does."""
    entered = access._engine.enter(subject, access._request.ip, None)
    return entered if isinstance(entered, Decision) and entered is not NO_ROLES else None
