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
    """Roles and users in SQLite or PostgreSQL, laid over the role file. Give it to one `Guard`.

    Audit events are kept for `keep_events_days`, and each worker stores at most `events_per_minute` rows of them for
    signed-in callers. One tenant's roles and groups may take `role_quota` characters of JSON, and its users
    `user_quota`.
    """

    def __init__(
        self,
        url: str = "sqlite:///rbac.db",
        *,
        keep_events_days: float = 90,
        events_per_minute: int = EVENTS_PER_MINUTE,
        role_quota: int = QUOTAS.roles,
        user_quota: int = QUOTAS.users,
    ) -> None:
        self._stored = StoredPolicy(url, keep_events_days, events_per_minute, Quotas(role_quota, user_quota))
        super().__init__(StoreParts(self._stored, partial(AdminSite, self._stored)))
