"""Identity from HTTP Basic, against the policy's `users`."""

import base64
import contextlib
import hmac
import json
import os
import secrets
import time
from collections.abc import Callable
from concurrent.futures import Future

from ..errors import ConfigurationError, missing_extra
from ..guard.background import PerProcess, Workers
from ..guard.checkpoint.signin import IdentitySource, Rejected
from ..guard.limits.limiter import Limiter
from ..guard.refusal import Refused
from ..guard.request.client import Proxies
from ..guard.request.request import Request
from ..guard.request.state import RequestState
from ..guard.waiting import off_loop, wait_for
from ..policy.memo import Memo
from ..policy.model import Model, User
from ..policy.subject import Subject
from .directory import Directory

HASH_SECONDS = 300.0  # for which a verified password is remembered. A new hash ends that at once
OUTSIDE_SECONDS = 1.5  # the same for what the directory or the system says, which can change unseen
# What signing out of the console leaves in a browser, in place of a password. It counts as no credentials.
SIGNED_OUT = base64.b64encode(b"signed-out:signed-out").decode()
_WRONG = "the user or the password is wrong"


class Passwords(IdentitySource, PerProcess):
    """An identity source for HTTP Basic, for the users of the role file and the store.

    It checks a user's `password_hash`, or binds to LDAP if the user has a `dn`. A tenant's user signs in as
    `TENANT\\user`. It needs the `admin` extra, or the `ldap` extra for LDAP.

    Args:
        ldap_url: The URL of the LDAP server.
        os_groups: Whether a subject also gets the Unix groups of the account with its name.
    """

    www_authenticate = 'Basic realm="sign in", charset="UTF-8"'

    def __init__(self, *, ldap_url: str | None = None, os_groups: bool = False) -> None:
        try:
            from .hashes import check_password_hash, generate_password_hash
        except ImportError as error:
            raise missing_extra("admin", error) from error
        if os_groups and not hasattr(os, "getgrouplist"):
            raise ConfigurationError("os_groups needs a Unix system")
        self._matches = check_password_hash
        self._decoy = generate_password_hash(secrets.token_hex())
        self._directory = None if ldap_url is None else Directory(ldap_url)
        self._os_groups = os_groups
        self._limiter: Limiter | None = None
        self._secret = secrets.token_bytes()
        self._verified: Memo[float] = Memo(capacity=20_000)
        self._known_groups: Memo[tuple[float, tuple[str, ...]]] = Memo(capacity=20_000)
        self._workers = Workers("passwords", 4)
        super().__init__()

    def _begin(self) -> None:
        self._pending: dict[bytes, Future[bool]] = {}

    def _attach(self, proxies: Proxies, limiter: Limiter) -> None:
        self._limiter = limiter

    async def _identify(self, request: Request, state: RequestState | None, is_async: bool) -> Subject | None:
        scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "basic" or encoded == SIGNED_OUT:
            return None
        if state is None:
            raise ConfigurationError("Passwords needs the guard's policy: put it in the `identity` list itself")
        try:
            name, password = base64.b64decode(encoded.strip(), validate=True).decode().split(":", 1)
        except ValueError:
            raise Rejected("the Basic credentials are malformed") from None
        model = state.policy.model
        # Without `tenants` an entry is in none, so a caller must not be able to choose one.
        tenant, _, id = name.partition("\\") if model.has_tenants else (None, "", name)
        home = model.tenant_of(tenant)
        user = home.users.get(id) if home else None
        known = [tenant, id, password, user and user.password_hash, user and user.dn]
        key = hmac.digest(self._secret, json.dumps(known).encode(), "sha256")
        if self._verified.get(key, 0) <= time.monotonic():
            if not await self._once(key, lambda: self._verify(user, password), state, is_async):
                raise _wrong_password(model, tenant, id if user else None)
            self._verified.keep(key, time.monotonic() + (OUTSIDE_SECONDS if user and user.dn else HASH_SECONDS))
        expiry, groups = self._known_groups.get((tenant, id), (0, ()))
        if self._os_groups and expiry <= time.monotonic():
            groups = await off_loop(lambda: self._groups(model, tenant, id), self._workers, is_async)
            self._known_groups.keep((tenant, id), (time.monotonic() + OUTSIDE_SECONDS, groups))
        return Subject(id, (), groups, tenant)

    async def _once(self, key: bytes, verify: Callable[[], bool], state: RequestState, is_async: bool) -> bool:
        """Requests that arrive together with the same credentials share one check.

        It counts as a failure until it has passed, so that guesses sent in parallel meet the limit too.
        """
        mine: Future[bool] = Future()
        if (shared := self._pending.setdefault(key, mine)) is not mine:
            return await wait_for(shared, is_async)
        limiter = self._limiter
        assert limiter is not None
        try:
            limiter.refuse_if_over(state, await limiter.failures(state, 1))
            if passed := await off_loop(verify, self._workers, is_async):
                await limiter.failures(state, -1)
            mine.set_result(passed)
            return passed
        except BaseException as error:
            mine.set_exception(error if isinstance(error, Refused) else Refused(503, "unavailable"))
            raise
        finally:
            del self._pending[key]

    def _verify(self, user: User | None, password: str) -> bool:
        """Every failure costs one hash, so that its time does not tell whether the user exists."""
        if user is not None and user.dn is not None:
            if self._directory is not None and self._directory.accepts(user.dn, password):
                return True
        elif user is not None and user.password_hash is not None:
            return self._matches(user.password_hash, password) and bool(password)
        self._matches(self._decoy, password)
        return False

    def _groups(self, model: Model, tenant: str | None, id: str) -> tuple[str, ...]:
        """The user's Unix groups. Only the master tenant gets them: another could name its user after any account."""
        home = model.tenant_of(tenant)
        if not self._os_groups or (model.has_tenants and not (home and home.master)):
            return ()
        import grp
        import pwd

        try:
            numbers = os.getgrouplist(id, pwd.getpwnam(id).pw_gid)
        except (KeyError, ValueError):
            return ()
        names = []
        for number in numbers:
            with contextlib.suppress(KeyError):
                names.append(grp.getgrgid(number).gr_name)
        return tuple(names)


def _wrong_password(model: Model, tenant: str | None, user: str | None) -> Rejected:
    """The error names a user or tenant only if the policy has it. Other text may be a password in the wrong box."""
    error = Rejected(_WRONG, counted=True)
    error.subject, error.tenant = user, tenant if tenant in model.tenants else None
    return error


def system_groups(source: Passwords, model: Model, tenant: str | None, id: str) -> tuple[str, ...]:
    """A user's Unix groups. This is a function, not a method, so that `Passwords` gains no public name."""
    return source._groups(model, tenant, id)  # noqa: SLF001


def may_have_given(source: Passwords, subject: Subject) -> bool:
    """Whether this source could have made the subject: it has no roles, and the groups last seen for that user."""
    _, groups = source._known_groups.get((subject.tenant, subject.id), (0, ()))  # noqa: SLF001
    return not subject.roles and subject.groups == groups
