"""Who asks. Users' pickles name this module and `attributes`, so neither can move."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields

from .attributes import NO_ATTRIBUTES, SubjectTooLarge, as_attributes

MAX_NAMES = 2048


@dataclass(frozen=True, slots=True, init=False)
class Subject:
    """The signed-in caller, as an identity source returns it. It never changes, and each argument is an attribute.

    ```python
    Subject("ana", roles=["creator"], tenant="acme", attributes={"teams": ["red", "blue"]})
    ```

    Args:
        id: Who it is, as text that is not empty. Rules read it as `{subject}`.
        roles: The names of its roles. The role file and the store may assign it more.
        groups: The names of its groups, to which the role file may assign roles.
        tenant: The tenant that it belongs to.
        attributes: What else is known of it, for conditions to read as `{subject.NAME}`.
        limited_to: The limit of an API key or a token, as names of roles. The subject may then do only what both its
            own roles and these allow. None is no limit, and an empty list allows nothing.
    """

    id: str
    roles: tuple[str, ...]
    groups: tuple[str, ...]
    tenant: str | None
    attributes: Mapping[str, str | tuple[str, ...]] = field(default=NO_ATTRIBUTES, kw_only=True)
    limited_to: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __init__(
        self,
        id: str,
        roles: Iterable[str] = (),
        groups: Iterable[str] = (),
        tenant: str | None = None,
        *,
        attributes: Mapping[str, object] | None = None,
        limited_to: Iterable[str] | None = None,
    ) -> None:
        if not isinstance(id, str):
            raise TypeError(f"a subject's id must be text, not {type(id).__name__}: pass str(id)")
        if not id:
            raise ValueError("a subject's id cannot be empty: return None when nobody is signed in")
        if tenant is not None and not isinstance(tenant, str):
            raise TypeError(f"a subject's tenant must be text or None, not {type(tenant).__name__}")
        if isinstance(roles, str) or isinstance(groups, str):
            raise TypeError("roles and groups must be lists of names: write ['admin'], not 'admin'")
        try:
            roles, groups = tuple(roles), tuple(groups)
            "".join(roles + groups)  # raises unless every name is text
        except TypeError as error:
            raise TypeError(f"roles and groups must be lists of names, as text: {error}") from error
        if len(roles) + len(groups) > MAX_NAMES:
            raise SubjectTooLarge(f"a subject can have at most {MAX_NAMES:,} roles and groups")
        object.__setattr__(self, "id", id)
        object.__setattr__(self, "roles", roles)
        object.__setattr__(self, "groups", groups)
        object.__setattr__(self, "tenant", tenant or None)
        object.__setattr__(self, "attributes", NO_ATTRIBUTES if attributes is None else as_attributes(attributes))
        object.__setattr__(self, "limited_to", None if limited_to is None else _as_limit(limited_to))


def _as_limit(given: Iterable[str]) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else None
    if names is None or not all(isinstance(name, str) for name in names):
        raise TypeError("limited_to must be a list of role names, such as ['reader'], or None for no limit")
    if len(names) > MAX_NAMES:
        raise SubjectTooLarge(f"a subject can be limited to at most {MAX_NAMES:,} roles")
    return names


def why_no_password(tenant: str, id: str) -> Iterator[str]:
    """A warning, if this user could not sign in with a password."""
    if ":" in tenant + id:
        yield "a password cannot sign this user in, since HTTP Basic ends a name at its first colon"


def _unpickle(subject: Subject, state: Sequence[object]) -> None:
    """A subject that an earlier release pickled, into a session or a cache, has no attributes and no limit."""
    object.__setattr__(subject, "limited_to", None)
    object.__setattr__(subject, "attributes", NO_ATTRIBUTES)
    for each, value in zip(fields(subject), state, strict=False):
        object.__setattr__(subject, each.name, value)


# Before Python 3.11.4, `dataclass` would replace a method of this name in the class.
Subject.__setstate__ = _unpickle  # type: ignore[attr-defined]

# Inside the engine, a request with no subject has this one. Its id is no valid segment, so `{subject}` never matches.
VISITOR = Subject("/")
