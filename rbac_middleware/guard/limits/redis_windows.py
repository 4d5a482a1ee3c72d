"""Fixed windows in Redis or Valkey: one server, a cluster, or the master that sentinels name."""

import contextlib
import re
import threading
from typing import Any
from urllib.parse import parse_qs, urlsplit

from ...errors import ConfigurationError, missing_extra
from ..background import PerProcess

CONNECTIONS = 32  # to one server from one process, below the 100 at which redis-py's pool raises

_NODES = r"([^@/?#]*@)?[^@/?#,]+:\d+(,[^@/?#,]+:\d+)*"
# What may follow each scheme, and how to write it. `limits` would ignore a cluster's `?ssl=true` in silence.
_FORMS = {
    "redis": (".*", "HOST:PORT/DB"),
    "rediss": (".*", "HOST:PORT/DB"),
    "redis+unix": (".*", "/PATH"),
    "redis+cluster": (rf"{_NODES}(/0?)?", "HOST:PORT,HOST:PORT"),
    "redis+sentinel": (rf"{_NODES}/[^/?#]+/?", "HOST:PORT,HOST:PORT/SERVICE"),
}

# The script of `limits` takes a second call for the time left, and that is rounded, often down.
_ADD = """
local amount = tonumber(ARGV[2])
local count = tonumber(redis.call('get', KEYS[1]) or 0)
if amount > 0 or (amount < 0 and count > 0) then
    count = redis.call('incrby', KEYS[1], ARGV[2])
end
if redis.call('pttl', KEYS[1]) == -1 then
    redis.call('expire', KEYS[1], ARGV[1])
end
return {count, redis.call('pttl', KEYS[1])}
"""


class RedisWindows(PerProcess):
    """No message shows the URL, since it may have a password."""

    def __init__(self, url: str, timeout: float) -> None:
        self._url = re.sub("^valkey", "redis", url)  # one client speaks to both
        self._scheme, _, rest = self._url.partition("://")
        if self._scheme not in _FORMS:
            schemes = ", ".join(f"{scheme}://" for scheme in _FORMS)
            raise ConfigurationError(
                f"limit_storage must be memory://, or start with one of {schemes}, or the same with valkey for redis"
            )
        try:
            from redis.exceptions import RedisClusterException, RedisError
        except ImportError as error:
            raise missing_extra("redis", error) from error
        self._timeout = timeout
        self._redirected = False
        super().__init__()
        pattern, form = _FORMS[self._scheme]
        invalid = ConfigurationError(f"limit_storage is not a valid Redis URL: write {url.partition(':')[0]}://{form}")
        ports = re.findall(r":(\d+)(?=[,/]|$)", rest.rpartition("@")[2]) if _NODES in pattern else []
        if not re.fullmatch(pattern, rest) or any(int(port) > 65535 for port in ports):  # `limits` 4 takes any port
            raise invalid
        try:
            asked = parse_qs(urlsplit(url).query).get("max_connections", ["0"])
            self.connections = min(CONNECTIONS, int(asked[0]) or CONNECTIONS)
            with contextlib.suppress(RedisClusterException, RedisError):  # a cluster is down: each count tries again
                self._connect()
        except Exception:
            raise invalid from None
        if self._scheme in ("redis", "rediss"):
            self._refuse_a_clusters_other_database()

    def _refuse_a_clusters_other_database(self) -> None:
        """Such a node would fail every count. To count in database 0 instead could mix two apps' counts."""
        client = self._connect().registered_client
        try:
            if client.get_connection_kwargs().get("db"):
                client.ping()
        except Exception as error:  # any other is the breaker's to report
            if "cluster mode" in str(error):
                raise ConfigurationError(
                    "limit_storage is a cluster's node, which has only database 0: use /0"
                ) from None

    def _begin(self) -> None:
        self._connecting = threading.Lock()
        self._script: Any = None

    def _connect(self) -> Any:
        """The script that counts, bound to this process's client. Only a cluster's client waits for a server."""
        is_cluster = self._redirected or self._scheme == "redis+cluster"
        if not self._connecting.acquire(timeout=self._timeout if is_cluster else -1):
            raise TimeoutError("no answer from the cluster")
        try:
            if self._script is None:
                self._script = self._client().register_script(_ADD)
            return self._script
        finally:
            self._connecting.release()

    def _client(self) -> Any:
        from limits.storage import storage_from_string
        from redis import RedisCluster
        from redis.backoff import NoBackoff
        from redis.retry import Retry

        options: dict[str, Any] = {
            "socket_timeout": self._timeout,
            "socket_connect_timeout": self._timeout,
            "retry": Retry(NoBackoff(), 0),
        }
        with contextlib.suppress(ImportError):  # early clients lack it
            from redis.driver_info import DriverInfo

            options["driver_info"] = DriverInfo()  # or each new connection reads the client's version from disk
        if self._redirected:
            return RedisCluster.from_url(self._url, **options)
        if self._scheme == "redis+sentinel":
            options["sentinel_kwargs"] = dict(options)
        storage: Any = storage_from_string(self._url, **options)
        return storage.get_connection()

    def add(self, name: str, seconds: int, amount: int) -> tuple[int, float]:
        """The count after adding, and the seconds after which its window has ended."""
        script = self._script or self._connect()
        try:
            count, milliseconds = script([f"rbac:{name}"], [seconds, amount])
        except Exception as error:
            if not _is_redirection(error):
                raise
            self._follow_cluster(script)
            count, milliseconds = self._connect()([f"rbac:{name}"], [seconds, amount])
        # Redis keeps a key throughout its last millisecond.
        return count, min(seconds, max(0, milliseconds + 1) / 1000)

    def probe(self, name: str) -> None:
        """Write to the server that holds `name`, without counting there. A cluster places a key by its braces."""
        self.add(f"probe:{{rbac:{name}}}", 1, 1)

    def _follow_cluster(self, redirected_script: object) -> None:
        with self._connecting:
            if self._script is redirected_script:
                self._script, self._redirected = None, self._scheme in ("redis", "rediss")


def _is_redirection(error: Exception) -> bool:
    from redis.exceptions import AskError  # and MovedError, its subclass. Early clients have only the text

    return isinstance(error, AskError) or str(error).startswith(("MOVED ", "ASK "))
