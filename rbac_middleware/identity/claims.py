"""From what a token or a proxy says to a Subject."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import ConfigurationError
from ..guard.signin import Rejected
from ..policy.subject import Subject

ClaimName = str | Sequence[str]


class Claim:
    """A top-level key, which is tried first, a dotted path, or a list of keys."""

    def __init__(self, name: ClaimName, what: str) -> None:
        paths = [[name], name.split(".")] if isinstance(name, str) else [name]
        if (
            not isinstance(paths[0], list | tuple)
            or not paths[0]
            or not all(isinstance(key, str) and key for key in paths[0])
        ):
            raise ConfigurationError(f"{what} names a claim, as a key, a dotted path or a list of keys: not {name!r}")
        self._paths = paths

    def read(self, claims: Mapping[str, Any]) -> object:
        for path in self._paths:
            value: object = claims
            for key in path:
                value = value.get(key) if isinstance(value, dict) else None
            if value is not None:
                return value
        # Entra ID leaves out a list that is too long. Going on without it could shed a group's deny.
        elsewhere, first = claims.get("_claim_names"), self._paths[0][0]
        if (isinstance(elsewhere, dict) and first in elsewhere) or (first == "groups" and claims.get("hasgroups")):
            raise Rejected(f"the token says that its `{first}` did not fit in it", "groups_overage")
        return None


def subject_from(id: object, roles: object, groups: object, tenant: object) -> Subject:
    if not isinstance(id, str) or not id.strip():
        raise Rejected("the subject's id is empty")
    if tenant is not None and type(tenant) not in (str, int):
        raise Rejected("the tenant is not one name")
    try:
        return Subject(id, _names(roles), _names(groups), None if tenant is None else str(tenant))
    except (TypeError, ValueError):
        raise Rejected("the roles or groups are not a list of names, or are too many") from None


def _names(value: object) -> list[str]:
    if isinstance(value, str):
        return [name for part in value.split(",") if (name := part.strip())]
    if value is not None and not isinstance(value, list):
        raise TypeError
    return value or []
