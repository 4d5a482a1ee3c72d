"""An identity provider's public keys, kept fresh without making requests wait.

PyJWT's own client blocks under a lock, fetches again for every unknown key id while the provider
is failing, and does not fall back on the keys that it had.
"""

import contextlib
import json
import logging
import threading
import time
import urllib.request
from concurrent.futures import Future
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ..guard.background import PerProcess
from ..guard.refusal import Refused
from ..guard.waiting import wait_for
from ..policy.addresses import Network, to_number, to_range

log = logging.getLogger("rbac_middleware")

TIMEOUT = 3.0  # all in seconds
LIFETIME = 300.0  # of fetched keys, after which a withdrawn one stops working
COOLDOWN = 10.0  # after a fetch that did not bring the key that a token named
FIRST_BACKOFF, LONGEST_BACKOFF = 1.0, 60.0

_LARGEST = 1024 * 1024
_LOOPBACK = Network([to_range("127.0.0.0/8"), to_range("::1")])


class VerifyingKey(NamedTuple):
    id: object
    algorithm: str | None
    value: Any


Keys = tuple[VerifyingKey, ...]


def is_local(url: str) -> bool:
    host = urlsplit(url).hostname
    return host == "localhost" or (to_number(host) or 0) in _LOOPBACK


def check_url(url: object) -> str:
    """Raises ValueError. Whoever can change keys on their way can sign in as anyone."""
    if isinstance(url, str) and (url.startswith("https://") or (url.startswith("http://") and is_local(url))):
        return url
    raise ValueError(f"keys must be fetched over https, or http on loopback, and not from {url!r}")


async def _wait(fetch: Future[None] | None, is_async: bool) -> None:
    if fetch is not None:
        with contextlib.suppress(TimeoutError):
            await wait_for(fetch, is_async, TIMEOUT)


class KeySet(PerProcess):
    def __init__(self, issuer: str, url: str | None) -> None:
        self._issuer = issuer
        self._url = check_url(url) if url else None
        self._discovery = "" if url else check_url(issuer.rstrip("/") + "/.well-known/openid-configuration")
        self.keys: Keys = ()
        self._fetched = self._started = self._asked = self._rest_until = self._cool_until = float("-inf")
        self._backoff = 0.0
        super().__init__()

    def _begin(self) -> None:
        self._lock = threading.Lock()
        self._fetch: Future[None] | None = None

    def still_serves(self, keys: Keys) -> bool:
        """Whether these keys are still in force, and not too old to use. It starts a fetch if one is due."""
        return self._renew() is None and keys is self.keys

    async def ready(self, is_async: bool) -> None:
        """Raises Refused if there are no keys."""
        await _wait(self._renew(), is_async)
        if not self.keys:
            raise Refused(503, "unavailable")

    def _renew(self) -> Future[None] | None:
        """Start a fetch if one is due. Returns it if a request must wait for it."""
        age = time.monotonic() - self._fetched
        if age <= LIFETIME and self.keys:
            return None
        # A request waits only if there are no keys, or if they are very old and the provider is not failing.
        must_wait = not self.keys or (age > 2 * LIFETIME and not self._backoff)
        fetch = self._refresh()
        return fetch if must_wait else None

    async def with_id(self, id: object, since: float, is_async: bool) -> Keys:
        """The keys, fetched again if they lack this one and are older than `since`: it may be a new one."""
        if id is None or any(key.id == id for key in self.keys) or time.monotonic() < self._cool_until:
            return self.keys
        if self._fetched < since:
            await _wait(self._refresh(), is_async)
        if not any(key.id == id for key in self.keys):
            self._cool_until = time.monotonic() + COOLDOWN
        return self.keys

    def _refresh(self) -> Future[None] | None:
        """The fetch that is under way, unless the provider is being left to rest."""
        with self._lock:
            now, fetch = time.monotonic(), self._fetch
            if now < self._rest_until:
                return None
            if fetch is not None and not fetch.done() and now - self._started > TIMEOUT:
                self._fetch = None  # a server that drips its answer can outlast any socket's time-out
                self._failed("no answer in time")
                return None
            if fetch is None or fetch.done():
                self._started = now
                self._fetch = fetch = Future()
                threading.Thread(target=self._download, args=[fetch, now], name="rbac keys", daemon=True).start()
        return fetch

    def _download(self, fetch: Future[None], asked: float) -> None:
        try:
            keys = _usable(_get(self._url or self._discover()))
            with self._lock:
                if asked >= self._asked:  # a late answer is still used, unless a newer fetch has already answered
                    self._adopt(keys, asked)
        except Exception as error:
            if fetch is self._fetch:
                self._failed(repr(error))
        finally:
            fetch.set_result(None)

    def _adopt(self, keys: Keys, asked: float) -> None:
        self.keys, self._asked = keys, asked
        if keys:
            self._fetched, self._backoff, self._rest_until = time.monotonic(), 0.0, float("-inf")
        else:
            self._failed("it publishes no signing key")

    def _failed(self, cause: str) -> None:
        self._backoff = min(2 * self._backoff or FIRST_BACKOFF, LONGEST_BACKOFF)
        self._rest_until = time.monotonic() + self._backoff
        outcome = "the keys held still work" if self.keys else "tokens get 503"
        log.error("The keys of %s could not be fetched (%s), so %s", self._issuer, cause, outcome)

    def _discover(self) -> str:
        document = _get(self._discovery)
        if document["issuer"] != self._issuer:
            raise ValueError(f"its discovery document names another issuer, {document['issuer']!r}")
        return check_url(document["jwks_uri"])


class _CheckedRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any) -> urllib.request.Request | None:
        with contextlib.suppress(ValueError):
            check_url(arguments[-1])
            return super().redirect_request(*arguments)
        return None


def _get(url: str) -> Any:
    opener = urllib.request.build_opener(_CheckedRedirects, urllib.request.ProxyHandler({} if is_local(url) else None))
    request = urllib.request.Request(url, headers={"Accept": "application/json", "User-Agent": "rbac-middleware"})
    try:
        with opener.open(request, timeout=TIMEOUT) as response:
            return json.loads(response.read(_LARGEST))
    except urllib.error.HTTPError as error:
        error.close()
        raise


def _usable(document: Any) -> Keys:
    """Empty if the provider has withdrawn them all. Raises an error for a document that is not a key set."""
    import jwt

    keys, entries = [], document["keys"]
    for entry in entries:
        with contextlib.suppress(Exception):  # a kind of key that is unknown here must not spoil the others
            if entry.get("use", "sig") == "sig" and entry["kty"] != "oct" and "d" not in entry:
                keys.append(VerifyingKey(entry.get("kid"), entry.get("alg"), jwt.PyJWK(entry).key))
    well_formed = isinstance(entries, list) and all(isinstance(each, dict) and "kty" in each for each in entries)
    if not keys and not well_formed:
        raise ValueError("it is not a set of keys")
    return tuple(keys)
