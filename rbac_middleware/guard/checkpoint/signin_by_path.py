"""`identity={prefix: sources}`: each part of an app has its own ways to sign in."""

import contextlib
from collections.abc import Mapping, Sequence

from ...errors import ConfigurationError
from ...policy.routes import path_segments
from ...policy.subject import Subject
from ..limits.limiter import Limiter
from ..request.client import Proxies
from ..request.request import Request, is_odd
from ..request.state import RequestState
from .signin import Identity, SignIn, sources_in

Sources = Identity | Sequence[Identity]
Prefix = tuple[str, ...]


def sign_in_for(identity: Sources | Mapping[str, Sources], proxies: Proxies, limiter: Limiter) -> SignIn:
    """From the guard's `identity` argument. Raises ConfigurationError."""
    if not isinstance(identity, Mapping) or callable(identity):
        return SignIn(sources_in(identity, proxies, limiter))
    parts = {_segments_of(prefix): SignIn(sources_in(each, proxies, limiter)) for prefix, each in identity.items()}
    if not parts or len(parts) < len(identity):
        raise ConfigurationError('identity needs each prefix once, as in {"/api": token, "/": session}')
    return SignInByPath(parts if () in parts else {**parts, (): SignIn([_nobody])})


def _segments_of(prefix: object) -> Prefix:
    if not isinstance(prefix, str) or is_odd(prefix) or any(each in prefix for each in "{}<>*?%"):
        raise ConfigurationError(f'a key of identity is the plain start of a path, such as "/api": not {prefix!r}')
    return tuple(path_segments(prefix))


def _nobody(request: Request) -> None:
    """The source for a path under no prefix."""


class SignInByPath(SignIn):
    """Only the sources of the longest prefix are asked. If they find nobody, a shorter one is not tried."""

    is_by_path = True

    def __init__(self, parts: Mapping[Prefix, SignIn]) -> None:
        super().__init__([source for part in parts.values() for source in part.given])
        self._longest_first = sorted(parts.items(), key=lambda part: -len(part[0]))

    def at(self, path: str) -> SignIn:
        segments = tuple(path_segments(path))
        return next(part for prefix, part in self._longest_first if segments[: len(prefix)] == prefix)

    def of(self, state: RequestState) -> SignIn:
        """The path is read as the `routes` table reads it, so that another spelling cannot choose other sources."""
        path, route = state.request.path, state.destination
        if route.write_path is not None:
            with contextlib.suppress(KeyError):  # a parameter is an object with no one spelling
                path = route.write_path(route.texts or {})
        return self.at(path)

    async def subject_of(self, state: RequestState, is_public: bool = False) -> Subject | None:
        if self.sources is not self.given:  # `acting_as` has replaced them all
            return await super().subject_of(state, is_public)
        return await self.of(state).subject_of(state, is_public)
