"""Roles and users that are managed at run time: the store, its HTTP API and the console."""

from functools import partial

from ..errors import missing_extra
from ..guard.protocols import PolicyStore, StoreParts

try:
    import sqlalchemy
    import werkzeug  # noqa: F401

    if sqlalchemy.__version__.startswith(("0.", "1.")):
        raise ImportError(f"the store needs SQLAlchemy 2.0 or later, and {sqlalchemy.__version__} is installed")
except ImportError as error:
    raise missing_extra("admin", error) from error

from .site import AdminSite
from .store.quotas import Quotas
from .store.stored import EVENTS_PER_MINUTE, QUOTAS, StoredPolicy

__all__ = ["Store"]


class Store(PolicyStore):
    """Keeps roles and users that are changed while the app runs, on top of the role file. It needs the `admin` extra.

    Give it to one guard: `Guard("roles.yaml", identity=Passwords(), store=Store("sqlite:///rbac.db"))`.

    Args:
        url: The SQLAlchemy URL of a SQLite or PostgreSQL database.
        keep_events_days: The days for which events are kept.
        events_per_minute: The most rows of events that one worker stores in a minute for signed-in callers.
        role_quota: The most that one tenant's roles and groups may take, in characters of JSON.
        user_quota: The most that one tenant's users may take, in characters of JSON.
        change_quota: The most entries that a tenant may change at once. They may average 500 characters.
    """

    def __init__(
        self,
        url: str = "sqlite:///rbac.db",
        *,
        keep_events_days: float = 90,
        events_per_minute: int = EVENTS_PER_MINUTE,
        role_quota: int = QUOTAS.roles,
        user_quota: int = QUOTAS.users,
        change_quota: int = QUOTAS.change,
    ) -> None:
        quotas = Quotas(role_quota, user_quota, change_quota)
        self._stored = StoredPolicy(url, keep_events_days, events_per_minute, quotas)
        super().__init__(StoreParts(self._stored, partial(AdminSite, self._stored)))
