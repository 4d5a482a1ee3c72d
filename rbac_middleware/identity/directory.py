"""Checks a password by binding to an LDAP directory."""

import contextlib
import ssl
import warnings
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from ..errors import ConfigurationError, missing_extra
from .keys import is_local

if TYPE_CHECKING:
    from ldap3 import Connection

_TIMEOUT = 5  # seconds
_REFUSALS = (32, 34, 48, 49, 53)  # no such entry, a bad name, no password of that kind, a wrong one, a closed account


class Directory:
    """The server's certificate is always verified. Plain `ldap://` goes through StartTLS, except on loopback."""

    def __init__(self, url: str) -> None:
        try:
            with warnings.catch_warnings():  # ldap3 uses names that its own dependency has deprecated
                warnings.simplefilter("ignore", DeprecationWarning)
                import ldap3
        except ImportError as error:
            raise missing_extra("ldap", error) from error
        try:
            parts = urlsplit(url)
            self._host, self._port, self._is_tls = parts.hostname, parts.port, parts.scheme == "ldaps"
            if parts.scheme not in ("ldap", "ldaps") or not self._host:
                raise ValueError
        except ValueError:
            raise ConfigurationError("ldap_url must be ldaps://HOST or ldap://HOST, with a port if need be") from None
        self._ldap3 = ldap3
        self._starts_tls = not self._is_tls and not is_local(url)

    def accepts(self, dn: str, password: str) -> bool:
        """Raises if the directory cannot say."""
        if not password:  # that would be an anonymous bind, which succeeds
            return False
        ldap3 = self._ldap3
        tls = ldap3.Tls(validate=ssl.CERT_REQUIRED)
        vars(tls)["wrap_socket"] = self._secure
        server = ldap3.Server(
            self._host, self._port, self._is_tls, tls=tls, get_info=ldap3.NONE, connect_timeout=_TIMEOUT
        )
        # As bytes, because ldap3 strips some characters from text, which could leave it empty.
        connection = ldap3.Connection(server, dn, password.encode(), auto_referrals=False, receive_timeout=_TIMEOUT)
        try:
            connection.open(read_server_info=False)
            if self._starts_tls and not connection.start_tls(read_server_info=False):
                raise ConnectionError("the directory refused StartTLS")
            if not connection.bind(read_server_info=False) and connection.result["result"] not in _REFUSALS:
                raise ConnectionError(f"the directory answered {connection.result['description']}")
            return bool(connection.bound)
        finally:
            with contextlib.suppress(Exception):
                connection.unbind()
            with contextlib.suppress(Exception):  # ldap3 leaves it open after a failure to connect
                connection.socket.close()

    def _secure(self, connection: "Connection", do_handshake: bool) -> None:
        """In place of ldap3's own, which compares host names by code that Python has retired."""
        connection.socket = ssl.create_default_context().wrap_socket(connection.socket, server_hostname=self._host)
