"""Where a model's rows are in the policy: the target, the scope and the tenant of each."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..errors import ConfigurationError
from ..policy.canonical import canonical_text
from ..policy.requirements import OWN_TENANT, Requirement, Template

Settings = Callable[[str], object]  # reads an attribute of a view or an admin, and gives None for one that it lacks

_INVALID_TARGET = ""  # every decision refuses it


class Location(NamedTuple):
    """Where one row is."""

    target: str
    keywords: dict[str, str | None]  # its `scope` and `tenant`. One that the model does not state is left out


class GuardedModel(ABC):
    """A model with its `rbac_*` settings. Those of a view or an admin come before the model's own.

    `owner` names the class to blame in a message. `model` is None for a view that has a target and names no model.
    """

    def __init__(self, owner: str, model: Any, settings: Settings = lambda name: None) -> None:
        self.owner, self.model = owner, model
        self._settings = settings
        target, self.scope, self.tenant = map(self._template, ("rbac_target", "rbac_scope", "rbac_tenant"))
        self.columns = self._columns()
        self.has_default_target = target is None
        self._target = target or Template(self._default_target())
        self.target = self._target.text
        self.collection = self.target.partition("{")[0].strip("/")  # the target of all its rows together
        if not self.collection:
            raise ConfigurationError(f'{owner}: begin `rbac_target` with plain text, as in "app/notes/{{slug}}"')
        self._names = {name for part in (self._target, self.scope, self.tenant) if part for name in part.names}

    @abstractmethod
    def covers(self, obj: object) -> bool:
        """Whether this is a row of the model."""

    @abstractmethod
    def _default_target(self) -> str: ...

    @abstractmethod
    def _lacks_key(self, row: Any) -> bool:
        """Whether the database has yet to give this row its key."""

    @functools.cached_property
    def requirement(self) -> Requirement:
        """What a route asks before any row is known."""
        return Requirement(Template(self.collection), own_tenant=self.tenant is not None, deferred=True)

    @functools.cached_property
    def detail_requirement(self) -> Requirement:
        """The same, for a route on which POST changes a row that exists."""
        own_tenant = self.tenant is not None
        return Requirement(Template(self.collection), actions={"POST": "update"}, own_tenant=own_tenant, deferred=True)

    def locate(self, action: str, row: object) -> Location:
        """A row whose fields make no proper target, scope or tenant is refused everything, as it is by `where`."""
        known = self._texts(lambda name: getattr(row, name, None))
        if all(known.get(name) and "/" not in known[name] for name in self._target.names):
            target = self._target.fill(known)
        else:
            target = self.collection if action == "create" and self._lacks_key(row) else _INVALID_TARGET
        keywords: dict[str, str | None] = {}
        if self.scope is not None:
            keywords["scope"] = scope = _filled(self.scope, known)
            if scope is not None and _has_outer_slash(scope) and not _has_outer_slash(self.scope.text):
                target = _INVALID_TARGET
        if self.tenant is not None and self.tenant.text != OWN_TENANT:
            keywords["tenant"] = _filled(self.tenant, known)
            if keywords["tenant"] is None:
                target = _INVALID_TARGET
        return Location(target, keywords)

    def scope_and_tenant_in(self, parameters: Mapping[str, object]) -> tuple[str | None, str | None]:
        """Those that a route names, by parameters that are called as the model's fields are."""
        known = self._texts(parameters.get)
        scope, tenant = (_filled(each, known) if each and each.names else None for each in (self.scope, self.tenant))
        return scope, tenant

    def where_keywords(self) -> dict[str, Any]:
        """The settings, as the keyword arguments of `where`."""
        keywords: dict[str, Any] = {"columns": self.columns}
        if self.scope is not None:
            keywords["scope"] = self.scope.text
        if self.tenant is not None:
            keywords["tenant"] = None if self.tenant.text == OWN_TENANT else self.tenant.text
        return keywords

    def check_tenant(self, policy_has_tenants: bool) -> None:
        if policy_has_tenants and self.tenant is None:
            raise ConfigurationError(
                f'{self.owner}: the policy has tenants: set rbac_tenant = "{{field}}", or "own" if it keeps to the '
                "subject's"
            )

    def _texts(self, value_of: Callable[[str], object]) -> dict[str, str]:
        texts = {name: canonical_text(value_of(name)) for name in self._names}
        return {name: text for name, text in texts.items() if text is not None}

    def _template(self, name: str) -> Template | None:
        text = self._setting(name, str, 'text, with each field of the model as "{name}"')
        if text is None:
            return None
        try:
            template = Template(text)
        except ValueError as error:
            raise ConfigurationError(f"{self.owner}: `{name}`: {error}") from None
        if any("{" in segment and segment[1:-1] not in template.names for segment in text.split("/")):
            raise ConfigurationError(f"{self.owner}: `{name}` must have each field as a whole segment, unlike `{text}`")
        return template

    def _columns(self) -> Mapping[str, Any] | None:
        columns: Mapping[str, Any] | None = self._setting("rbac_columns", Mapping, 'a dict, such as {"org": "org_id"}')
        if not all(isinstance(name, str) for name in columns or ()):
            raise ConfigurationError(f"{self.owner}: each key of `rbac_columns` must be text, not as in {columns!r}")
        return columns

    def _setting(self, name: str, kind: type, expected: str) -> Any:
        given, inherited = self._settings(name), getattr(self.model, name, None)
        value = inherited if given is None or (isinstance(given, kind) and not given) else given
        if value is not None and not isinstance(value, kind):
            raise ConfigurationError(f"{self.owner}: `{name}` must be {expected}, not {value!r}")
        return value


def _filled(template: Template, known: Mapping[str, str]) -> str | None:
    return template.fill(known) if template.names <= known.keys() else None


def _has_outer_slash(text: str) -> bool:
    return text != text.strip("/")
