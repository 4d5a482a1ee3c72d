"""Identity from the headers of an authenticating proxy."""

from collections.abc import Mapping

from ..errors import ConfigurationError
from ..guard.checkpoint.signin import IdentitySource, Rejected, model_in_force
from ..guard.limits.limiter import Limiter
from ..guard.request.client import Proxies
from ..guard.request.request import AdapterRequest, Request
from ..guard.request.state import RequestState
from ..policy.subject import Subject
from .claims import RawSubject, SubjectReader, attribute_sources, header_name


class ProxyHeaders(IdentitySource):
    """An identity source that reads the headers which an authenticating proxy sets.

    They are believed only from the guard's `trusted_proxies`. The proxy must overwrite each of them on every request.

    ```python
    guard = Guard("roles.yaml", identity=ProxyHeaders(roles="x-roles"), trusted_proxies=["127.0.0.1"])
    ```

    Args:
        user: The header with the subject's id.
        roles: The header with its roles.
        groups: The header with its groups.
        tenant: The header with its tenant.
        separator: What is between the names in one header.
        attributes: The header for each of the subject's attributes, such as `{"teams": "x-teams"}`.
    """

    def __init__(
        self,
        *,
        user: str = "x-user-id",
        roles: str | None = None,
        groups: str | None = None,
        tenant: str | None = None,
        separator: str | None = ",",
        attributes: Mapping[str, str] | None = None,
    ) -> None:
        self._brings_names = roles is not None or groups is not None
        self._headers = user, roles, groups, tenant
        self._attributes = dict(attribute_sources(attributes))
        for name in (user, *(name for name in self._headers if name is not None), *self._attributes.values()):
            header_name(name, "ProxyHeaders")
        self._reader = SubjectReader(separator, has_only_text=True)

    def _attach(self, proxies: Proxies, limiter: Limiter) -> None:
        if not proxies.any:
            raise ConfigurationError("ProxyHeaders needs Guard(trusted_proxies=[...]): anyone can send such headers")

    def _identify(self, request: Request, state: RequestState | None, is_async: bool) -> Subject | None:
        if not isinstance(request, AdapterRequest) or not request.via_proxy:
            return None
        user, roles, groups, tenant = (_header(request, name) for name in self._headers)
        if not user:
            return None
        if request.headers.get("x-identity-status", "Confirmed") != "Confirmed":  # Keystone's verdict
            raise Rejected("the proxy did not confirm the identity")
        if "," in user or "," in (tenant or ""):  # servers join repeated headers with a comma
            raise Rejected("the user or tenant header was sent twice")
        environ = getattr(request.native, "META", request.native)  # Django's request holds it
        if environ.get("SERVER_SOFTWARE", "").startswith("WSGIServer/"):
            raise ConfigurationError("wsgiref cannot tell X_User from X-User, so ProxyHeaders needs another server")
        attributes = {name: _header(request, header) for name, header in self._attributes.items()}
        return self._reader.subject(RawSubject(user, roles, groups, tenant, attributes), model_in_force())[0]


def _header(request: Request, name: str | None) -> str | None:
    value = request.headers.get(name) if name else None
    try:
        return value and value.encode("latin-1").decode().strip(" \t")
    except UnicodeError:
        raise Rejected("an identity header is not UTF-8") from None
