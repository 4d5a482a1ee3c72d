"""Where a model's rows are in the policy: the target, the scope and the tenant of each, and its parent."""

import dataclasses
import functools
import inspect
import re
import typing
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

from ..errors import ConfigurationError
from ..policy.canonical import canonical_text
from ..policy.conditions import Unknown
from ..policy.requirements import OWN_TENANT, Requirement, Template

Settings = Callable[[str], object]  # reads an attribute of a view or an admin, and gives None for one that it lacks

SETTINGS = ("rbac_target", "rbac_scope", "rbac_tenant", "rbac_columns", "rbac_parent")
MOST_PARENTS = 3
INVALID_TARGET = ""  # every decision refuses it


class Location(NamedTuple):
    """Where one row is."""

    target: str
    scope: str | None
    tenant: str | None
    fault: str | None = None  # why it is nowhere, if so


class Relation(NamedTuple):
    """What a model declares of an attribute that leads to other rows."""

    target: Any  # their class
    to_many: bool
    key: str | None  # the attribute that holds its foreign key, if that is one column of this model


def is_guarded(model: object) -> bool:
    return getattr(model, "rbac_target", None) is not None or getattr(model, "rbac_parent", None) is not None


class GuardedModel:
    """A class with its `rbac_*` settings. Those of a view or an admin come before the class's own.

    `owner` names the class to blame in a message. `model` is None for a view that has a target and names no model.
    This serves a plain class. Each ORM has a subclass, which overrides the methods at the end.
    """

    def __init__(self, owner: str, model: Any, settings: Settings = lambda name: None) -> None:
        self.owner, self.model = owner, model
        self._settings = settings
        self._fields: dict[type, tuple[str, ...] | None] = {}
        target, self.scope, self.tenant = map(self._template, ("rbac_target", "rbac_scope", "rbac_tenant"))
        self.columns = self._columns()
        self.hides_fields = bool(self._setting("rbac_hide_fields", bool, "True or False"))  # under Django's mixins
        self._conceal: bool | None = self._setting("rbac_conceal", bool, "True or False")
        self.link: str | None = self._setting("rbac_parent", str, 'the name of a link, such as "post"')
        self.is_field = target is None and self.link is not None  # of its parent, so it has no target
        self.has_default_target = target is None and self.link is None
        self.trusts_queryset = self.tenant is not None and self.tenant.text == OWN_TENANT
        self._target = Template(self._default_target()) if self.has_default_target else target
        if self._target is not None and not self.collection:
            raise ConfigurationError(f'{owner}: begin `rbac_target` with plain text, as in "app/notes/{{slug}}"')
        if self.is_field and (self.scope or (self.tenant and not self.trusts_queryset)):
            raise ConfigurationError(
                f"{owner} has no `rbac_target`, so its scope and tenant are its parent's: "
                "give it a target, or set `rbac_scope` and `rbac_tenant` to None"
            )
        self.names = {name for part in (self._target, self.scope, self.tenant) if part for name in part.names}

    @classmethod
    def if_guarded(cls, model: Any) -> Self | None:
        """None unless the model itself has an `rbac_target` or an `rbac_parent`."""
        return cls(model.__qualname__, model) if is_guarded(model) else None

    @classmethod
    def describing(cls, model: Any) -> Self:
        """Any class of the same library, guarded or not, for the sake of its attributes and relations."""
        return cls(model.__qualname__, model, {"rbac_target": "rows"}.get)

    # Parents. They are looked up late, since a parent's class may be defined after its child's.

    @functools.cached_property
    def parent(self) -> "GuardedModel | None":
        """None if it has none, or is a plain class whose link has no annotation."""
        model = None if self.link is None else self._parent_class(self.link)
        parent = None if model is None else self.if_guarded(model)
        if model is not None and parent is None:
            raise self.unguarded_parent(model)
        return parent

    @functools.cached_property
    def chain(self) -> Sequence["GuardedModel"]:
        """This model and its parents, nearest first. Raises ConfigurationError if they cannot be followed."""
        chain: list[GuardedModel] = [self]
        while (parent := chain[-1].parent) is not None:
            check_chain(chain := [*chain, parent])
        return chain

    def fields_in(self, parent: "GuardedModel") -> tuple[str, ...] | None:
        """The `fields` of what a row asks of its parent. A field that the parent has no name for is all of it."""
        if not self.is_field:
            return ()
        if parent.model not in self._fields:
            assert self.link is not None
            self._fields[parent.model] = tuple(self._reverse_names(self.link, parent.model)) or None
        return self._fields[parent.model]

    def unguarded_parent(self, model: type) -> ConfigurationError:
        return ConfigurationError(
            f"{self.owner}: `rbac_parent` leads to {model.__name__}, which is not guarded: give that an `rbac_target`"
        )

    # All its rows together.

    @functools.cached_property
    def target(self) -> str:
        """Its own, or that of the model of which it is a field."""
        if self._target is not None:
            return self._target.text
        if len(self.chain) == 1:
            raise ConfigurationError(f"{self.owner}: annotate `{self.link}` with its class, so that it has a target")
        return self.chain[1].target

    @functools.cached_property
    def collection(self) -> str:
        """The target of all its rows together."""
        return self.target.partition("{")[0].strip("/")

    @functools.cached_property
    def states_tenant(self) -> bool:
        return any(each.tenant is not None for each in self.chain)

    @functools.cached_property
    def conceals(self) -> bool:
        """Whether a row that may not be read is said not to exist. A model that does not say follows its parent."""
        return next((each._conceal for each in self.chain if each._conceal is not None), False)  # noqa: SLF001

    @property
    def needs_row(self) -> bool:
        """Whether a row brings more to a decision than its target and attributes."""
        return any(each is not None for each in (self.scope, self.tenant, self.link))

    @functools.cached_property
    def requirement(self) -> Requirement:
        """What a view with a mixin asks before any row is known."""
        return Requirement(Template(self.collection), deferred=True, model=self, in_view=True)

    @functools.cached_property
    def detail_requirement(self) -> Requirement:
        """The same, for a route on which POST changes a row that exists."""
        return dataclasses.replace(self.requirement, actions={"POST": "update"})

    def check_tenant(self, policy_has_tenants: bool, *, in_view: bool) -> None:
        """Raises ConfigurationError unless it is known whose each row is. Only a view or an admin has a queryset."""
        if self.trusts_queryset and not in_view:
            raise ConfigurationError(
                f'{self.owner}: rbac_tenant = "own" trusts the queryset of a view or an admin, and there is none '
                'here: set rbac_tenant = "{field}"'
            )
        if policy_has_tenants and self.tenant is None and self.link is None:
            own = ', or "own" if it keeps to the subject\'s' if in_view else ", or give it an `rbac_parent`"
            raise ConfigurationError(f'{self.owner}: the policy has tenants: set rbac_tenant = "{{field}}"{own}')

    def check(self, policy_has_tenants: bool, *, in_view: bool = False) -> None:
        """Raises ConfigurationError for a model, or a parent of it, on which no row could be judged."""
        for each in self.chain:
            each.check_tenant(policy_has_tenants, in_view=in_view)
            if each.trusts_queryset:
                return

    # One row.

    def locate(self, action: str, row: object, read: Callable[[str], object]) -> Location:
        """`read` gives the row's attributes.

        A row whose fields make no proper target, scope or tenant is refused everything, as it is by `where`.
        """
        assert self._target is not None
        values = {name: read(name) for name in self.names}
        known = _texts(values)
        gaps = {name for name in self._target.names if not known.get(name) or "/" in known[name]}
        bad = {
            name for name in gaps if str(action).lower() != "create" or not self._awaits_key(row, name, values[name])
        }
        scope = tenant = None
        if self.scope is not None:
            scope = _filled(self.scope, known)
            bad |= {name for name in self.scope.names - known.keys() if values[name] is not None}
            if scope and _has_outer_slash(scope) and not _has_outer_slash(self.scope.text):
                bad |= self.scope.names
        if self.tenant is not None and not self.trusts_queryset:
            tenant = _filled(self.tenant, known)
            bad |= self.tenant.names - known.keys()
        if bad:
            value = values[name := min(bad)]
            why = value.why if isinstance(value, Unknown) else "it is null" if value is None else "it is not valid"
            return Location(
                INVALID_TARGET,
                scope,
                tenant,
                f"{self.owner} has no valid target, scope or tenant, because of `{name}`: {why}",
            )
        if not gaps:
            return Location(self._target.fill(known), scope, tenant)
        end = min(self._target.text.index(f"{{{name}}}") for name in gaps)
        return Location(Template(self._target.text[:end].rstrip("/")).fill(known), scope, tenant)

    def scope_and_tenant_in(self, parameters: Mapping[str, object]) -> tuple[str | None, str | None]:
        """Those that a route names, by parameters that are called as the model's fields are."""
        known = _texts({name: parameters.get(name) for name in self.names})
        scope, tenant = (_filled(each, known) if each and each.names else None for each in (self.scope, self.tenant))
        return scope, tenant

    # The settings.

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
        given = None if name == "rbac_parent" else self._settings(name)  # a view cannot change the parent
        inherited = getattr(self.model, name, None)
        value = inherited if given is None or (kind is not bool and isinstance(given, kind) and not given) else given
        if value is not None and not isinstance(value, kind):
            advice = ": annotate it as a `ClassVar`" if hasattr(value, "expression") else f", not {value!r}"
            raise ConfigurationError(f"{self.owner}: `{name}` must be {expected}{advice}")
        return value

    # What differs between a plain class and each ORM's.

    def covers(self, obj: object) -> bool:
        """Whether this is a row of the model."""
        return isinstance(obj, self.model)

    def relation(self, name: str) -> Relation | None:
        return None

    def attribute_names(self) -> Collection[str] | None:
        """All that a row can have, or None if the class does not declare them."""
        if not dataclasses.is_dataclass(self.model):
            return None
        return {*dir(self.model), *(field.name for field in dataclasses.fields(self.model))}

    def assigned_link(self, row: Any, name: str) -> tuple[object, str] | None:
        """If saving will fill this foreign key from a link that was assigned: the linked row, and its attribute."""
        return None

    def check_listable(self) -> None:
        """Raises ConfigurationError if a query of this model can give rows to which other settings apply."""

    def _default_target(self) -> str:
        raise ConfigurationError(f"{self.owner} is not guarded: give it an `rbac_target` or an `rbac_parent`")

    def _awaits_key(self, row: Any, name: str, value: object) -> bool:
        """Whether this is a key that the row is yet to be given when it is saved."""
        return value is None and name in ("id", "pk")

    def _parent_class(self, link: str) -> Any:
        try:
            annotation = typing.get_type_hints(self.model).get(link)
        except (NameError, TypeError):  # such as a name that is imported only for type checkers
            return None
        classes = [each for each in (annotation, *typing.get_args(annotation)) if is_guarded(each)]
        return classes[0] if len(classes) == 1 else None

    def _reverse_names(self, link: str, parent: Any) -> Iterator[str]:
        """The parent's relations to this model. In a plain class, those are the attributes annotated with it."""
        ours = {base.__name__ for base in self.model.__mro__ if is_guarded(base)}
        annotated = (each for base in parent.__mro__ for each in inspect.get_annotations(base).items())
        return (name for name, annotation in annotated if ours.intersection(re.findall(r"\w+", str(annotation))))

    def _linked_class(self, link: str) -> Any:
        """For an ORM's model: the class to which its relation of that name leads."""
        relation = self.relation(link)
        if relation is None or relation.to_many:
            raise ConfigurationError(f"{self.owner}: `rbac_parent` must name a link to one row, which `{link}` is not")
        return relation.target


def check_chain(chain: Sequence[GuardedModel]) -> None:
    """Raises ConfigurationError if the last of a model's parents is one too many, or has come before."""
    is_circle = any(each.model is chain[-1].model for each in chain[:-1])
    if is_circle or len(chain) > MOST_PARENTS + 1:
        fault = "goes in a circle" if is_circle else f"leads through more than {MOST_PARENTS} parents"
        raise ConfigurationError(f"`rbac_parent` {fault}: {' -> '.join(each.owner for each in chain)}")


def _texts(values: Mapping[str, object]) -> dict[str, str]:
    return {name: text for name, value in values.items() if (text := canonical_text(value)) is not None}


def _filled(template: Template, known: Mapping[str, str]) -> str | None:
    return template.fill(known) if template.names <= known.keys() else None


def _has_outer_slash(text: str) -> bool:
    return text != text.strip("/")
