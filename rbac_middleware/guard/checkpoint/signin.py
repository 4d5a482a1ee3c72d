"""Asks the identity sources who is calling."""

import logging
import sys
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from inspect import isawaitable
from typing import Any

from ...errors import AuthenticationError, ConfigurationError
from ...policy.attributes import SubjectTooLarge
from ...policy.model import Model
from ...policy.subject import Subject
from ..limits.limiter import Limiter
from ..refusal import HeaderLines, Refused
from ..request.client import Proxies
from ..request.request import AdapterRequest, Request
from ..request.state import RequestState, get_current, reset_current, set_current
from ..waiting import run_now, settle

log = logging.getLogger("rbac_middleware")

Identity = Callable[[Request], Subject | Awaitable[Subject | None] | None]
Found = Subject | Coroutine[object, None, Subject | None] | None


class Rejected(AuthenticationError):
    """From one of the package's own sources, so its message is known to hold no secret and can be audited."""

    of_token = False  # a bearer token was refused, and the challenge says so
    subject: str | None = None  # these two say who the caller claimed to be, if the policy has that user or tenant
    tenant: str | None = None

    def __init__(
        self, message: str, reason: str = "invalid_credentials", *, foreign: bool = False, counted: bool = False
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.counted = counted  # it has already been counted against the `failures` limit
        self.foreign = foreign  # the credentials may be for a later source, such as another issuer's


class IdentitySource:
    """One of the package's own identity sources. Under ASGI, the guard awaits what a direct call blocks on.

    The underscores keep its hooks out of the public names of its subclasses. Only this module calls them.
    """

    www_authenticate = "Bearer"
    _brings_names = False  # it can give a subject roles or groups that the policy does not know of

    def __call__(self, request: Request) -> Subject | None:
        """The subject that `request` comes from, or None. Wrong credentials raise `AuthenticationError`."""
        found = self._identify(request, None, False)
        return found if found is None or isinstance(found, Subject) else run_now(found)

    def _attach(self, proxies: Proxies, limiter: Limiter) -> None:
        """Raises ConfigurationError if it cannot work with this guard."""

    def _identify(self, request: Request, state: RequestState | None, is_async: bool) -> Found:
        """The subject, or a coroutine that gives it. `state` is None if the app's own callable asks."""
        raise NotImplementedError


class RunsDependencies:
    """A request of an adapter that can run FastAPI's dependencies."""

    async def run_dependency(self, depends: Any) -> Any:
        raise NotImplementedError


class Dependency(IdentitySource):
    """FastAPI's `Depends(...)` as a source."""

    _brings_names = True

    def __init__(self, depends: Any) -> None:
        if not callable(depends.dependency):
            raise ConfigurationError("identity=Depends(...) needs a dependency that returns a Subject or None")
        self.depends = depends
        self.www_authenticate = getattr(depends.dependency, "www_authenticate", "Bearer")
        self.__qualname__ = getattr(depends.dependency, "__qualname__", type(depends.dependency).__qualname__)

    async def _identify(self, request: Request, state: RequestState | None, is_async: bool) -> Any:
        assert isinstance(request, RunsDependencies)  # `core_of` has refused any other adapter
        found = await request.run_dependency(self.depends)
        return await found if isawaitable(found) else found  # FastAPI does not await what a plain function returns


def _as_source(given: Any) -> Any:
    is_depends = isinstance(given, getattr(sys.modules.get("fastapi.params"), "Depends", ()))
    return Dependency(given) if is_depends else given


def model_in_force() -> Model | None:
    """The policy of the request being signed in."""
    state = get_current()
    return None if state is None else state.policy.model


def _own_hook(source: Identity) -> Callable[[Request, RequestState, bool], Found] | None:
    """What to call in place of one of the package's own sources. A subclass's own `__call__` goes first."""
    is_own = isinstance(source, IdentitySource) and type(source).__call__ is IdentitySource.__call__
    return source._identify if is_own else None  # type: ignore[attr-defined]  # noqa: SLF001


def _turns_caller_away(error: Exception, request: AdapterRequest) -> bool:
    """Whether an error is about this caller, as any 4xx but 429 is. Any other means that sign-in has failed."""
    status = _status_of(error)
    if status is None:
        return isinstance(error, (SubjectTooLarge, *request.bare_4xx_errors))
    return 400 <= status < 500 and status != 429


def _status_of(error: Exception) -> int | None:
    """Starlette and REST framework say `status_code`, and Werkzeug `code`. Flask's `abort` may take a response."""
    if isinstance(error, Refused):
        return error.refusal.status
    response = getattr(error, "response", None)
    stated = getattr(error, "status_code", None), getattr(error, "code", None), getattr(response, "status_code", None)
    return next((status for status in stated if isinstance(status, int)), None)


def _with_invalid_token(challenge: str) -> str:
    scheme, _, parameters = challenge.partition(" ")
    if scheme.lower() != "bearer" or "error=" in parameters:
        return challenge
    return f'{challenge}{"," if parameters else ""} error="invalid_token"'


def sources_in(identity: Identity | Sequence[Identity], proxies: Proxies, limiter: Limiter) -> tuple[Identity, ...]:
    """The sources that the app gave, checked and ready for this guard."""
    sources = tuple(map(_as_source, identity if isinstance(identity, Sequence) else (identity,)))
    if not sources or not all(map(callable, sources)):
        raise ConfigurationError(
            "identity must be a callable that returns a Subject or None, or a list of such callables"
        )
    for source in sources:
        if isinstance(source, IdentitySource):
            source._attach(proxies, limiter)  # noqa: SLF001
    return sources


class SignIn:
    """Tries its sources in turn."""

    is_by_path = False

    def __init__(self, sources: Sequence[Identity]) -> None:
        self.use(sources)
        self.given = sources  # whatever `use` puts in their place
        self.dependencies = [source.depends for source in sources if isinstance(source, Dependency)]
        self._challenges = dict.fromkeys(getattr(source, "www_authenticate", "Bearer") for source in self.sources)
        self.challenge: dict[str, str] = {"WWW-Authenticate": HeaderLines.of(self._challenges)}

    def at(self, path: str) -> "SignIn":
        """The one that has the sources for this path."""
        return self

    def of(self, state: RequestState) -> "SignIn":
        """The one that has the sources for this request."""
        return self

    def challenge_after(self, error: AuthenticationError) -> dict[str, str]:
        """RFC 6750's `invalid_token` tells a client to get a new one."""
        if not (isinstance(error, Rejected) and error.of_token):
            return self.challenge
        return {"WWW-Authenticate": HeaderLines.of(map(_with_invalid_token, self._challenges))}

    def use(self, sources: Sequence[Identity]) -> None:
        self.sources = sources
        self._hooks = [(source, _own_hook(source)) for source in sources]

    @property
    def may_bring_names(self) -> bool:
        """Whether a subject can come with roles or groups that the policy does not give it."""
        return any(not isinstance(each, IdentitySource) or each._brings_names for each in self.sources)  # noqa: SLF001

    async def find(self, state: RequestState, is_public: bool = False) -> None:
        """The step that sets the request's `subject`, or its `rejection` if the credentials are wrong.

        Raises Refused if a source fails. On a public route, a caller whom a source turns away counts as anonymous.
        """
        request, rejection = state.request, None
        for source, hook in self._hooks:
            token = None if get_current() is state else set_current(state)  # for `model_in_force`
            try:
                found = hook(request, state, request.is_async) if hook else source(request)
                if found is not None and not isinstance(found, Subject):
                    found = _as_subject(await (found if hook else settle(found, request)))
                if found is not None:
                    state.subject = found
                    return
            except AuthenticationError as error:
                rejection = error
                if not (isinstance(error, Rejected) and error.foreign):
                    break
            except Exception as error:
                if not (is_public and _turns_caller_away(error, request)):
                    raise _failure_of(source, error) from None
                rejection = None
                break
            finally:
                if token is not None:
                    reset_current(token)
        state.subject, state.rejection = None, rejection


def _as_subject(found: object) -> Subject | None:
    if found is None or isinstance(found, Subject):
        return found
    raise TypeError(f"it returned a {type(found).__name__}, not a Subject or None")


def _failure_of(source: Identity, error: Exception) -> Refused:
    if isinstance(error, Refused):
        return error
    name = getattr(source, "__qualname__", type(source).__qualname__)
    log.error("The identity callable %s failed, so the request is refused", name, exc_info=error)
    return Refused(503, "unavailable")
