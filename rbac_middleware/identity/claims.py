"""From what a token or a proxy says to a Subject."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeGuard, TypeVar

from ..errors import ConfigurationError
from ..guard.checkpoint.signin import Rejected
from ..policy.model import Model
from ..policy.subject import MAX_NAMES, Subject
from .names import KnownNames, names_in

log = logging.getLogger("rbac_middleware")

T = TypeVar("T")
_is_doubtful_list = re.compile(r'\s*\[\s*+[^\s",\]]++\s++[^",\]]++\]').match  # as `[red blue]`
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
            raise ConfigurationError(
                f"{what} must name a claim, as a key, a dotted path or a list of keys, not {name!r}"
            )
        self._paths = paths
        self.name = ".".join(paths[0])
        self.is_scope = paths[-1][-1] in ("scope", "scp")

    def read(self, claims: Mapping[str, object]) -> object:
        for path in self._paths:
            value: object = claims
            for key in path:
                if value and not isinstance(value, dict):
                    raise Rejected(f"the token has something other than an object on the way to `{self.name}`")
                value = value.get(key) if isinstance(value, dict) else None
            if value is not None:
                return value
        # Entra ID leaves out a list that is too long. Without it, the subject could escape a group's deny.
        elsewhere, first = claims.get("_claim_names"), self._paths[0][0]
        if (isinstance(elsewhere, dict) and first in elsewhere) or (first == "groups" and claims.get("hasgroups")):
            raise Rejected(f"the token says that its `{first}` did not fit in it", "groups_overage")
        return None


class RawSubject(NamedTuple):
    """The values of claims or headers, as they came."""

    id: object
    roles: object
    groups: object
    tenant: object
    attributes: Mapping[str, object]
    limited_to: object = None  # None is no limit


class SubjectReader:
    """Makes one identity source's subjects. `spaced` names the arguments, such as `roles`, that are OAuth scopes."""

    def __init__(self, separator: str | None, spaced: Sequence[str] = (), *, has_only_text: bool = False) -> None:
        if separator is not None and not (isinstance(separator, str) and separator):
            raise ConfigurationError(
                f"separator must be None or the text between names, such as '|', not {separator!r}"
            )
        self._separator, self._spaced, self._has_only_text = separator, spaced, has_only_text
        self._logged: set[str] = set()

    def subject(self, raw: RawSubject, model: Model | None) -> tuple[Subject, bool]:
        """The subject, and whether it would be the same under any policy."""
        if type(raw.id) not in (str, int) or not str(raw.id).strip():
            raise self.explained(Rejected("the subject's id is missing, or is not one name"))
        if raw.tenant is not None and type(raw.tenant) not in (str, int):
            raise self.explained(Rejected("the tenant is not one name"))
        tenant = None if raw.tenant is None else str(raw.tenant)
        names, lasts = [], True
        for kind, value in ("roles", raw.roles), ("groups", raw.groups), ("limited_to", raw.limited_to):
            known = KnownNames(model, tenant or None, "groups" if kind == "groups" else "roles")
            parts = value.split() if kind in self._spaced and _is_scope_text(value) else [value]
            try:
                names.append([name for part in parts for name in names_in(part, self._separator, known)])
            except ValueError as error:
                raise self.explained(Rejected(f"the value for `{kind}` cannot be read: {error}")) from None
            lasts = lasts and not known.was_consulted
        if len(names[0]) + len(names[1]) > MAX_NAMES:
            raise self.explained(Rejected(f"there are more than {MAX_NAMES:,} roles and groups"))
        try:
            attributes = {name: self._attribute(value) for name, value in raw.attributes.items()}
            limit = None if raw.limited_to is None else names[2]
            return Subject(
                str(raw.id), names[0], names[1], tenant, attributes=attributes or None, limited_to=limit
            ), lasts
        except (TypeError, ValueError) as error:
            raise self.explained(Rejected(f"it cannot be a subject: {error}")) from None

    def _attribute(self, value: object) -> object:
        """Reads a list that was sent as text, so that a deny that tests one of its values still applies.

        Text with no brackets is split only if it comes from a header.
        """
        if not isinstance(value, str) or not (self._has_only_text or value.lstrip().startswith("[")):
            return value
        values = names_in(value, self._separator, KnownNames(None, None, "groups"))
        if _is_doubtful_list(value) or (self._separator is None and value.lstrip().startswith("[")):
            raise ValueError("an attribute is in brackets, and could be one value or several: send a list")
        return values[0] if len(values) == 1 else values or None

    def explained(self, error: Rejected) -> Rejected:
        """Logs each cause once, and returns the error. The provider really sent this, so the set-up may be wrong."""
        if str(error) not in self._logged:
            self._logged.add(str(error))
            log.warning("A sign-in was refused, because %s. This is logged once.", error)
        return error


def _is_scope_text(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and not value.lstrip().startswith("[")


def attribute_sources(attributes: Mapping[str, T] | None) -> Mapping[str, T]:
    if attributes is None:
        return {}
    if not isinstance(attributes, Mapping) or not all(
        isinstance(name, str) and name != "groups" for name in attributes
    ):
        raise ConfigurationError(
            "attributes must map each name, other than `groups`, to its claim or header, as in {'teams': 'teams'}, "
            f"not {attributes!r}"
        )
    return attributes


def header_name(name: object, source: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9-]+", name):
        raise ConfigurationError(f"{source} takes header names, with hyphens and no underscores, not {name!r}")
    return name.lower()
