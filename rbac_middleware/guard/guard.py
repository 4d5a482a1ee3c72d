"""The guard, as users set it up."""

import os
from collections.abc import Iterable, Sequence

from ..errors import ConfigurationError
from ..policy.policy import Policy
from ..rolefile.loading import load_policy
from .checkpoint import Checkpoint
from .client import Proxies
from .signin import Identity, SignIn
from .survey import Route, check_marks, warn_of_gaps


class Guard:
    """A policy, and how to tell who is calling and from where. Give it to an adapter."""

    def __init__(
        self,
        policy: str | os.PathLike[str] | Policy,
        *,
        identity: Identity | Sequence[Identity],
        trusted_proxies: Iterable[str] | None = None,
        forwarded_header: str = "x-forwarded-for",
    ) -> None:
        if not isinstance(policy, str | os.PathLike | Policy):
            raise ConfigurationError("a guard takes a role file's path or a Policy: parse_policy reads a dict")
        self._policy = policy if isinstance(policy, Policy) else load_policy(policy)
        self._checkpoint = Checkpoint(
            self._policy._engine, SignIn(identity), Proxies(trusted_proxies, forwarded_header)
        )

    @property
    def policy(self) -> Policy:
        """The policy in force, for decisions outside a request."""
        return self._policy

    def _start(self, routes: Sequence[Route], *, warn: bool = True) -> None:
        """Check an app's routes. Raises ConfigurationError for a mark that cannot work."""
        check_marks(self._policy._model, routes)
        if warn:
            warn_of_gaps(self._policy._model, routes)


def checked(guard: object) -> Guard:
    if not isinstance(guard, Guard):
        raise ConfigurationError(f'an adapter needs a guard, such as Guard("roles.yaml", identity=who): not {guard!r}')
    return guard
