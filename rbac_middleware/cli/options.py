"""The options that click passes to the commands which ask about one subject."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, TypedDict

from ..policy.attributes import Attributes


class SubjectOptions(TypedDict):
    """Who asks, and in which context."""

    user: str | None
    roles: tuple[str, ...]
    groups: tuple[str, ...]
    tenant: str | None
    attributes: Mapping[str, Any] | None  # JSON, which `Subject` checks
    limited_to: tuple[str, ...]
    visitor: bool
    context: Attributes


class ExplainOptions(SubjectOptions):
    """The same, with the details of one request."""

    in_tenant: str | None
    ip: str | None
    scope: str | None
    fields: tuple[str, ...]
    obj: dict[str, object] | None
    at: datetime
