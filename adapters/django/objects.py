"""From a model's rows to targets, scopes and tenants, for the two mixins and the backend."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from django.db import NotSupportedError, models

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.facade import Policy, engine_of
from rbac_middleware.guard.access import access_of, current_access
from rbac_middleware.guard.request.state import CURRENT, RequestState
from rbac_middleware.policy.canonical import canonical_text
from rbac_middleware.policy.requirements import OWN_TENANT, Requirement, Template

ACTIONS = {"add": "create", "view": "read", "change": "update", "delete": "delete"}  # for Django's permissions

_SETTINGS = ("rbac_target", "rbac_scope", "rbac_tenant", "rbac_columns")
_NO_TARGET = ""  # every decision refuses it


class GuardsObjects:
    """What the mixins share. Each `{name}` is a field of the model, and None leaves the choice to the model."""

    rbac_target: str | None = None
    rbac_scope: str | None = None
    rbac_tenant: str | None = None
    rbac_columns: Mapping[str, Any] | None = None


def current_visit() -> RequestState:
    current_access()  # it says what is wrong if there is none
    state = CURRENT.get()
    assert state is not None
    return state


def note_filtered(state: RequestState, action: str) -> None:
    """A list that is filtered row by row has made the deferred check, even if no row is left."""
    access_of(state).filter([], action, str)


class Rules:
    """Where the rows of one model are in the policy. `setting` reads the attributes of a view or an admin."""

    def __init__(self, owner: str, model: Any, setting: Callable[[str], Any] = lambda name: None) -> None:
        self._owner, self.model = owner, model
        target, self._scope, self.tenant, self._columns = (
            setting(name) or getattr(model, name, None) for name in _SETTINGS
        )
        if target is None and model is None:
            raise ConfigurationError(f"{owner} has no `queryset` that names its model: give it an `rbac_target`")
        self.target: str = target or f"{model._meta.app_label}/{model._meta.model_name}/{{pk}}"
        self._parts = [self._template(text) for text in (self.target, self._scope, self.tenant) if text is not None]
        self.collection = self.target.partition("{")[0].strip("/")
        if not self.collection:
            raise ConfigurationError(f'{owner}: begin `rbac_target` with plain text, as in "app/notes/{{slug}}"')

    @classmethod
    def of_view(cls, owner: str, setting: Callable[[str], Any]) -> "Rules":
        meta = getattr(setting("serializer_class"), "Meta", None)
        return cls(owner, getattr(setting("queryset"), "model", None) or getattr(meta, "model", None), setting)

    @classmethod
    def of_marked(cls, model: Any) -> "Rules | None":
        """None unless the model itself has an `rbac_target`."""
        return cls(model.__qualname__, model) if hasattr(model, "rbac_target") else None

    def _template(self, text: object) -> Template:
        try:
            if not isinstance(text, str):
                raise ValueError(f"is text with the model's `{{fields}}`: not {text!r}")
            template = Template(text)
            if any("{" in each and each[1:-1] not in template.names for each in text.split("/")):
                raise ValueError(f"`{text}` must have each field as a whole segment")
        except ValueError as error:
            raise ConfigurationError(f"{self._owner}: a target, scope or tenant {error}") from None
        return template

    @functools.cached_property
    def requirement(self) -> Requirement:
        """What a route asks before any row is known."""
        return Requirement(Template(self.collection), own_tenant=self.tenant is not None, deferred=True)

    @functools.cached_property
    def changing(self) -> Requirement:
        """The same, for a route on which POST acts on a row that exists."""
        own_tenant = self.tenant is not None
        return Requirement(Template(self.collection), actions={"POST": "update"}, own_tenant=own_tenant, deferred=True)

    def check(self, policy: Policy) -> None:
        """Raises ConfigurationError for what would fail on the first list."""
        self._require_tenant(engine_of(policy).model.has_tenants)
        try:
            if self.model is not None:
                policy.where(None, "read", self.target, self.model, **self._where_options())
        except ConfigurationError as error:
            raise ConfigurationError(f"{self._owner}: {error}") from None

    def covers(self, obj: object) -> bool:
        return isinstance(obj, self.model._meta.concrete_model if self.model else models.Model)

    # Questions about the current request.

    def could(self, state: RequestState, action: str) -> bool:
        """Whether some row might be allowed. It is no permit."""
        engine = state.policy.engine
        return bool(engine.could(state.subject, action, self.collection, state.request.client, None, state.at))

    def can(self, state: RequestState, action: str, obj: Any) -> bool:
        self._require_tenant(state.policy.model.has_tenants)
        target, place = self.locate(action, obj)
        return access_of(state).can(action, target, obj=obj, **place)

    def enforce(self, state: RequestState, action: str, obj: Any) -> None:
        self._require_tenant(state.policy.model.has_tenants)
        target, place = self.locate(action, obj)
        access_of(state).enforce(action, target, obj=obj, **place)

    def where(self, state: RequestState, action: str, model: Any) -> Any:
        return access_of(state).where(action, self.target, model, **self._where_options())

    def filter(self, state: RequestState, action: str, rows: Iterable[Any]) -> Any:
        if isinstance(rows, models.Manager):
            rows = rows.all()
        if isinstance(rows, models.QuerySet):
            condition = self.where(state, action, rows.model)
            try:
                return rows.filter(condition)
            except (TypeError, NotSupportedError):  # a slice or a union
                pass
        note_filtered(state, action)
        return [row for row in rows if self.can(state, action, row)]

    def choices(self, state: RequestState, rows: Any, key: str, present: Iterable[Any]) -> Any:
        """The readable rows, and those that a form refers to already, or else saving it would drop them."""
        self._require_tenant(state.policy.model.has_tenants)
        kept = models.Q(**{f"{key}__in": [each for each in present if each not in (None, "")]})
        return rows.filter(self.where(state, "read", rows.model) | kept)

    def locate(self, action: str, obj: Any) -> tuple[str, dict[str, Any]]:
        """A row's target, and its scope and tenant as keywords. One that `where` leaves out has no valid target."""
        texts = {name: canonical_text(getattr(obj, name, None)) for part in self._parts for name in part.names}
        known = {name: text for name, text in texts.items() if text is not None}
        names = self._parts[0].names
        if all(known.get(name) and "/" not in known[name] for name in names):
            target = self.target.format_map(known)
        else:
            target = self.collection if action == "create" and obj.pk is None else _NO_TARGET
        place: dict[str, Any] = {}
        if self._scope is not None:
            place["scope"] = scope = _filled(self._scope, known)
            if scope is not None and scope != scope.strip("/") and self._scope == self._scope.strip("/"):
                target = _NO_TARGET
        if self.tenant not in (None, OWN_TENANT):
            place["tenant"] = _filled(self.tenant, known)
            if place["tenant"] is None:
                target = _NO_TARGET
        return target, place

    def _where_options(self) -> dict[str, Any]:
        options = {"columns": self._columns}
        if self._scope is not None:
            options["scope"] = self._scope
        if self.tenant is not None:
            options["tenant"] = None if self.tenant == OWN_TENANT else self.tenant
        return options

    def _require_tenant(self, has_tenants: bool) -> None:
        if has_tenants and self.tenant is None:
            raise ConfigurationError(
                f'{self._owner}: the policy has tenants: set rbac_tenant = "{{field}}", or "own" if it keeps to the '
                "subject's"
            )


def _filled(text: str, known: Mapping[str, str]) -> str | None:
    try:
        return text.format_map(known)
    except KeyError:
        return None
