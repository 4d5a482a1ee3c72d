"""The guard, as users set it up."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from ..errors import ConfigurationError
from ..facade import Policy
from ..orm.writes.watch import watch_writes
from .audit import Audit, Sink
from .checkpoint.checkpoint import Checkpoint
from .checkpoint.context import ContextFunction
from .checkpoint.signin import Identity
from .checkpoint.signin_by_path import sign_in_for
from .core import GuardCore
from .limits.limiter import Limiter
from .protocols import PolicyStore
from .refusal import Refusals
from .reload.source import PolicySource
from .reload.watcher import anchored, load_whole
from .request.client import Proxies
from .status import Status
from .writes import current_writes

log = logging.getLogger("rbac_middleware")


class Guard:
    """Decides each request, from a policy and an identity source. Give it to your framework's adapter.

    ```python
    def who(request):
        if request.headers.get("x-api-key") == "s3cret":
            return Subject("ana", roles=["admin"])
        return None


    guard = Guard("roles.yaml", identity=who)
    ```

    Args:
        policy: The path of a role file or of a folder of them, or a `Policy`.
        identity: The identity source. This is a callable that takes the `Request` and returns a `Subject`, or None
            for an anonymous user. Give a list to try several in order, or a mapping from path prefix to source.
        trusted_proxies: The addresses or CIDRs of your proxies, or `"unix"`. Only they are believed about the client's
            address. With None, a request that has a forwarding header has no known address. With `()`, such headers
            are ignored.
        forwarded_header: The header in which a trusted proxy gives the client's address.
        limit_storage: Where rate limits are counted. Each process counts for itself, unless this is a Redis URL.
        on_limit_error: What to do while Redis is out of reach. `"local"` counts in each process, `"allow"` counts
            nothing, and `"refuse"` answers 503 to the requests that have a rate limit.
        audit: A function that takes each `Event`, or a list of them. It runs during the request, so keep it quick.
            By default, events go to the logger `rbac_middleware.audit`.
        audit_allowed: Whether allowed requests make events too.
        reload: Whether to follow changes to the role file.
        mode: With `"shadow"`, a request that would get 403 or 429 is recorded and let through.
        store: A `rbac_middleware.admin.Store`, for roles and users that are changed while the app runs.
        context: A callable that takes `(request, params)` and returns a mapping. Conditions read its values as
            `{context.NAME}`.
        check_writes: Whether to check the rows of guarded models that a request writes through SQLAlchemy or Django.
        max_staleness: The seconds for which the store may be out of reach before guarded routes answer 503. By default,
            the last policy stays in force for as long as it takes.
        telemetry: Whether to report to OpenTelemetry. It needs the `otel` extra.

    Raises:
        PolicyError: The role file cannot be read, or has a mistake.
        ConfigurationError: An argument cannot work.
    """

    def __init__(
        self,
        policy: str | os.PathLike[str] | Policy,
        *,
        identity: Identity | Sequence[Identity] | Mapping[str, Identity | Sequence[Identity]],
        trusted_proxies: Iterable[str] | None = None,
        forwarded_header: str = "x-forwarded-for",
        limit_storage: str = "memory://",
        on_limit_error: Literal["local", "allow", "refuse"] = "local",
        audit: Sink | Sequence[Sink] | None = None,
        audit_allowed: bool = False,
        reload: bool = True,
        mode: Literal["enforce", "shadow"] = "enforce",
        store: PolicyStore | None = None,
        context: ContextFunction | None = None,
        check_writes: bool = False,
        max_staleness: float | None = None,
        telemetry: bool = False,
    ) -> None:
        if not isinstance(policy, str | os.PathLike | Policy):
            raise ConfigurationError(
                "a guard takes a role file's path or a Policy. To make a Policy from a dict, call parse_policy"
            )
        if mode not in ("enforce", "shadow"):
            raise ConfigurationError(f"mode must be 'enforce' or 'shadow', not {mode!r}")
        if store is not None and not isinstance(store, PolicyStore):
            raise ConfigurationError('store must be a rbac_middleware.admin.Store, such as Store("sqlite:///rbac.db")')
        if context is not None and not callable(context):
            raise ConfigurationError('context must be a callable, such as lambda request, params: {"uploads": True}')
        if max_staleness is not None:
            _check_staleness(max_staleness, store)
        if telemetry:
            try:
                from .telemetry import ObservedCheckpoint, ObservedRefusals, report_status
            except ImportError as error:
                raise ConfigurationError("telemetry needs OpenTelemetry: install rbac-middleware[otel]") from error
        path = "" if isinstance(policy, Policy) else anchored(os.fsdecode(policy))
        file, loaded = (policy, ()) if isinstance(policy, Policy) else load_whole(os.fsdecode(policy))
        source = PolicySource(file, is_available=store is None)
        proxies = Proxies(trusted_proxies, forwarded_header)
        trail = Audit(audit, audit_allowed)
        refusals = ObservedRefusals(trail) if telemetry else Refusals(trail)
        limiter = Limiter(limit_storage, on_limit_error, refusals)
        sign_in = sign_in_for(identity, proxies, limiter)
        refusals.challenge = lambda state: sign_in.of(state).challenge
        if mode == "shadow":
            log.warning(
                "SHADOW MODE: ACCESS IS NOT ENFORCED. A request that would get 403 or 429 is recorded, and let through."
            )
        kind = ObservedCheckpoint if telemetry else Checkpoint
        checkpoint = kind(source, proxies, sign_in, limiter, refusals, trail, mode == "shadow", context)
        checkpoint.wants_answers = mode == "shadow" or telemetry
        if check_writes:
            checkpoint.checks_writes = True
            watch_writes(current_writes)
        self._core = GuardCore(checkpoint, file, store, max_staleness)
        if reload and path:
            self._core.watch(path, loaded)
        if telemetry:
            report_status(self._core)

    @property
    def policy(self) -> Policy:
        """The policy in force, for decisions outside a request. It allows nothing until a store has been read."""
        return self._core.policy

    def status(self) -> Status:
        """The guard's state in this process, as a dict that can be sent as JSON. It does no I/O, and never waits.

        `ready` is false while guarded routes would get 503, and `problems` says what is wrong in words. `revision` is
        the store's, and `store_age` the seconds since it was last read. `limit_storage` is "memory", "up" or "down".
        `event_backlog` counts the audit events that wait to be stored.
        """
        return self._core.status()


def _check_staleness(seconds: object, store: PolicyStore | None) -> None:
    if store is None:
        raise ConfigurationError("max_staleness is how long a store may be out of reach, so it needs store=")
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not seconds >= 1:
        raise ConfigurationError(f"max_staleness must be a number of seconds, at least 1, not {seconds!r}")


def core_of(guard: object, *, runs_dependencies: bool = False) -> GuardCore:
    """The guard's inner side, for adapters. It is a function so that `Guard` gains no public name.

    A guard whose identity is a `Depends` is refused, unless the adapter sets `runs_dependencies`.
    """
    if not isinstance(guard, Guard):
        raise ConfigurationError(f'an adapter needs a guard, such as Guard("roles.yaml", identity=who), not {guard!r}')
    core = guard._core  # noqa: SLF001
    if core.checkpoint.sign_in.dependencies and not runs_dependencies:
        raise ConfigurationError(
            "identity=Depends(...) works only under rbac_middleware.adapters.starlette. "
            "For this adapter, give the guard a callable that takes the request"
        )
    return core
