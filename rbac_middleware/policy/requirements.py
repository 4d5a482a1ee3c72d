"""What an endpoint asks of its callers, whether a mark or the `routes` table says so."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Protocol

from .targets import quoted, split

METHOD = re.compile(r"[A-Z][A-Z0-9_-]*")
OWN_TENANT = "own"
CALLER_NAMES = frozenset({"subject", "tenant"})  # a mark's target may have these, where its route does not

_PARAMETER = re.compile(r"\{([^\W\d]\w*)\}")


def filler(text: str, parameter: re.Pattern[str]) -> Callable[[Mapping[str, str]], str]:
    """A function that fills in a text, or raises KeyError. The one group of `parameter` finds each name in it."""
    return parameter.sub(r"%(\1)s", text.replace("%", "%%")).__mod__


class Template:
    """A target, scope or tenant with `{name}` where the route's parameters go."""

    __slots__ = ("fill", "names", "text")

    def __init__(self, text: str) -> None:
        """Raises ValueError, with advice."""
        sample = _PARAMETER.sub("x", text)
        if "{" in sample or "}" in sample:
            raise ValueError(f"{quoted(text)} has a bad placeholder: write a parameter's bare name, as `{{id}}`")
        if split(sample) is None:
            raise ValueError(f"{quoted(text)} has an empty or dot segment, a control character, or is too long")
        self.text = text
        self.names = frozenset(_PARAMETER.findall(text))
        self.fill: Callable[[Mapping[str, str]], str] = filler(text, _PARAMETER)

    def __str__(self) -> str:
        return self.text


Part = Template | Callable[[Any, Any], Any]


class MarkedModel(Protocol):
    """What a requirement needs to know of the guarded model that stands for its target."""

    owner: str
    is_field: bool  # of its parent

    @property
    def collection(self) -> str: ...

    @property
    def states_tenant(self) -> bool: ...

    @property
    def needs_row(self) -> bool: ...

    @property
    def conceals(self) -> bool: ...

    def covers(self, obj: object) -> bool: ...

    def check(self, policy_has_tenants: bool, *, in_view: bool = False) -> None: ...


class CollectionOf(Template):
    """A model's collection. It is read on first use, since the model's parent may not be defined before."""

    __slots__ = ("_model",)

    def __init__(self, model: MarkedModel) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        if name not in Template.__slots__:
            raise AttributeError(name)
        super().__init__(self._model.collection)
        return getattr(self, name)


def action_on_parent(action: str) -> str:
    """What an action on a row asks of the parent whose field it is."""
    return "update" if str(action).lower() in ("create", "delete") else action


@dataclass(frozen=True, slots=True, eq=False)
class Requirement:
    target: Part
    action: str | None = None  # for every method
    actions: Mapping[str, str] = field(default_factory=dict)  # by method
    tenant: Part | None = None
    own_tenant: bool = False
    scope: Part | None = None
    fields: bool = False
    deferred: bool = False  # the endpoint makes the check that counts
    obj: Callable[[Any, Any], Any] | None = None  # loads the object
    message: str | None = None  # the `detail` of its 403
    conceal: bool = False  # someone who may not read the target is told that it does not exist
    preflight: bool = False  # the endpoint answers CORS preflights itself
    model: MarkedModel | None = None  # its rows give the target, the scope and the tenant, and `target` is above them
    in_view: bool = False  # it stands for the mixin of a view, whose queryset gives the rows

    @property
    def names(self) -> frozenset[str]:
        """The parameters that it names."""
        return _names_in(self.target, self.tenant, self.scope)

    @property
    def route_names(self) -> frozenset[str]:
        """Those that only its route can give."""
        return (_names_in(self.target) - CALLER_NAMES) | _names_in(self.tenant, self.scope)

    @property
    def states_tenant(self) -> bool:
        return self.own_tenant or self.tenant is not None or (self.model is not None and self.model.states_tenant)

    @property
    def conceals(self) -> bool:
        """By its own `conceal`, or by its model's. A mixin conceals by itself, with the view's own 404."""
        return self.conceal or (self.model is not None and not self.in_view and self.model.conceals)

    def action_for(self, method: str, defaults: Mapping[str, str]) -> str | None:
        action = self.action or self.actions.get(method) or defaults.get(method)
        return action_on_parent(action) if action and self.model and self.model.is_field else action


def _names_in(*parts: Part | None) -> frozenset[str]:
    return frozenset(name for part in parts if isinstance(part, Template) for name in part.names)


class Open(Enum):
    """The two marks that name no target."""

    PUBLIC = "public"
    AUTHENTICATED = "authenticated"


PUBLIC, AUTHENTICATED = Open.PUBLIC, Open.AUTHENTICATED
Mark = Requirement | Open


def admits_preflight(mark: Mark) -> bool:
    return mark is PUBLIC or (isinstance(mark, Requirement) and mark.preflight)


def with_head(actions: Mapping[str, str]) -> dict[str, str]:
    """Actions by method, in which HEAD follows GET unless it has its own."""
    return {"HEAD": actions["GET"], **actions} if "GET" in actions else dict(actions)
