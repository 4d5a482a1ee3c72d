"""Asks the identity callables who is calling."""

import logging
from collections.abc import Awaitable, Callable, Sequence

from ..errors import AuthenticationError, ConfigurationError
from ..policy.subject import Subject
from .refusal import Refused
from .request import Request
from .waiting import settle

log = logging.getLogger("rbac_middleware")

Identity = Callable[[Request], Subject | Awaitable[Subject | None] | None]


class SignIn:
    def __init__(self, identity: Identity | Sequence[Identity]) -> None:
        sources = tuple(identity) if isinstance(identity, list | tuple) else (identity,)
        if not sources or not all(map(callable, sources)):
            raise ConfigurationError("identity is a callable that returns a Subject or None, or a list of them")
        self.sources: tuple[Identity, ...] = sources
        challenges = (getattr(source, "www_authenticate", "Bearer") for source in sources)
        self.challenge = {"WWW-Authenticate": ", ".join(dict.fromkeys(challenges))}

    async def subject_of(self, request: Request) -> Subject | None:
        """Raises AuthenticationError for wrong credentials, and Refused if a source fails."""
        for source in self.sources:
            try:
                found: object = source(request)
                if found is not None and not isinstance(found, Subject):
                    found = await settle(found, request._is_async)
                if isinstance(found, Subject):
                    return found
                if found is not None:
                    raise TypeError(f"it returned a {type(found).__name__}, not a Subject or None")
            except AuthenticationError:
                raise
            except Exception:
                log.exception("The identity callable %s failed, so the request is refused", _name(source))
                raise Refused(503, "unavailable") from None
        return None


def _name(source: object) -> str:
    return getattr(source, "__qualname__", type(source).__qualname__)
