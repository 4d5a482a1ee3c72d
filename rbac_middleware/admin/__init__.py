"""Roles and users that are managed at run time: the store, its HTTP API and the console."""

from ..errors import missing_extra

try:
    import sqlalchemy  # noqa: F401
    import werkzeug  # noqa: F401
except ImportError as error:
    raise missing_extra("admin", error) from error

from .store import Store

__all__ = ["Store"]
