"""Identity from the headers of an authenticating proxy."""

import re

from ..errors import ConfigurationError
from ..guard.access import Access
from ..guard.checkpoint import Checkpoint
from ..guard.request import Request
from ..guard.signin import IdentitySource, Rejected
from ..policy.subject import Subject
from .claims import subject_from


class ProxyHeaders(IdentitySource):
    """Believes these headers, from the guard's `trusted_proxies` only. The proxy must overwrite each of them."""

    def __init__(
        self, *, user: str = "x-user-id", roles: str | None = None, groups: str | None = None, tenant: str | None = None
    ) -> None:
        self._brings_names = roles is not None or groups is not None
        self._headers = user, roles, groups, tenant
        for name in (user, *(name for name in self._headers if name is not None)):
            if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9-]+", name):
                raise ConfigurationError(
                    f"ProxyHeaders takes header names, with hyphens and no underscores: not {name!r}"
                )

    def _attach(self, checkpoint: Checkpoint) -> None:
        if not checkpoint.proxies.any:
            raise ConfigurationError("ProxyHeaders needs Guard(trusted_proxies=[...]): anyone can send such headers")

    async def _identify(self, request: Request, access: Access | None, is_async: bool) -> Subject | None:
        if not request._via_proxy:
            return None
        user, roles, groups, tenant = (_header(request, name) for name in self._headers)
        if not user:
            return None
        if request.headers.get("x-identity-status", "Confirmed") != "Confirmed":  # Keystone's verdict
            raise Rejected("the proxy did not confirm the identity")
        if "," in user or "," in (tenant or ""):  # servers join repeated headers with a comma
            raise Rejected("the user or tenant header was sent twice")
        if request.native.get("SERVER_SOFTWARE", "").startswith("WSGIServer/"):
            raise ConfigurationError("wsgiref cannot tell X_User from X-User, so ProxyHeaders needs another server")
        return subject_from(user, roles, groups, tenant)


def _header(request: Request, name: str | None) -> str | None:
    value = request.headers.get(name) if name else None
    try:
        return value and value.encode("latin-1").decode().strip(" \t")
    except UnicodeError:
        raise Rejected("an identity header is not UTF-8") from None
