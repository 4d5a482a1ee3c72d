"""`identity={prefix: sources}`: each part of an app has its own ways to sign in."""

import contextlib
import logging
from collections.abc import Mapping, Sequence

from ...errors import ConfigurationError
from ...policy.routes import path_segments
from ..limits.limiter import Limiter
from ..request.client import Proxies
from ..request.request import Request, is_odd
from ..request.state import RequestState
from .signin import Identity, SignIn, sources_in

log = logging.getLogger("rbac_middleware")

Sources = Identity | Sequence[Identity]
Prefix = tuple[str, ...]


def sign_in_for(identity: Sources | Mapping[str, Sources], proxies: Proxies, limiter: Limiter) -> SignIn:
    """From the guard's `identity` argument. Raises ConfigurationError."""
    if not isinstance(identity, Mapping) or callable(identity):
        return SignIn(sources_in(identity, proxies, limiter))
    parts = {_segments_of(prefix): SignIn(sources_in(each, proxies, limiter)) for prefix, each in identity.items()}
    if not parts or len(parts) < len(identity):
        raise ConfigurationError('identity needs each prefix once, as in {"/api": token, "/": session}')
    return SignInByPath(parts if () in parts else {**parts, (): _NOBODY})


def _segments_of(prefix: object) -> Prefix:
    if not isinstance(prefix, str) or is_odd(prefix) or any(each in prefix for each in "{}<>*?%"):
        raise ConfigurationError(f'a key of identity must be the plain start of a path, such as "/api", not {prefix!r}')
    return tuple(path_segments(prefix))


def _nobody(request: Request) -> None:
    """The source for a path under no prefix, or under two."""


_NOBODY = SignIn([_nobody])


class SignInByPath(SignIn):
    """Only the sources of the longest prefix are asked. If they find nobody, a shorter one is not tried."""

    is_by_path = True

    def __init__(self, parts: Mapping[Prefix, SignIn]) -> None:
        super().__init__([source for part in parts.values() for source in part.given])
        self._longest_first = sorted(parts.items(), key=lambda part: -len(part[0]))
        self._logged: set[Prefix] = set()

    def at(self, path: str) -> SignIn:
        return self._match(path_segments(path))[1]

    def _match(self, segments: Sequence[str]) -> tuple[Prefix, SignIn]:
        return next(each for each in self._longest_first if tuple(segments[: len(each[0])]) == each[0])

    def of(self, state: RequestState) -> SignIn:
        """The path is read as the `routes` table reads it, so that another spelling cannot choose other sources.

        A prefix may have been written for the whole URL, with the mount or the language that the table leaves out.
        If such a prefix has other sources, there is no telling which were meant, so nobody signs in.
        """
        path = state.request.path
        with contextlib.suppress(KeyError):  # a parameter is an object with no one spelling
            path = state.destination.written(path)
        prefix, part = self._match(path_segments(path))
        mount, sent = map(path_segments, state.request.split_url())
        for start in range(len(mount) + 1):  # a proxy or an outer app may have added the first segments
            rival, other = self._match(mount[start:] + sent)
            if rival and len(rival) >= len(prefix) and other.given != part.given:
                self._log_once(rival, path)
                return _NOBODY
        return part

    def _log_once(self, prefix: Prefix, path: str) -> None:
        if prefix not in self._logged:
            self._logged.add(prefix)
            log.error(
                "Nobody can sign in at %r: identity's prefix %r fits its whole URL, but prefixes are read without an "
                "app's mount, a language or a format suffix. Leave those out, and give a mounted app its own Guard",
                *(path, "/" + "/".join(prefix)),
            )

    async def find(self, state: RequestState, is_public: bool = False) -> None:
        is_replaced = self.sources is not self.given  # by `acting_as`
        await (super().find if is_replaced else self.of(state).find)(state, is_public)
