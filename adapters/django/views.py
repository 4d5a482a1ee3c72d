"""What Django or REST framework would run for each method of a view, and the marks on that."""

import functools
import inspect
from collections.abc import Iterator
from typing import Any

from django.views import View as ClassBased

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.guard.marks import Placement, marks_of, placements_read
from rbac_middleware.orm.django.models import DjangoModel
from rbac_middleware.policy.requirements import Mark
from rbac_middleware.policy.routes import DEFAULT_METHODS

from .internals import function_of_api_view
from .objects import GuardsObjects, model_of_view
from .urls import Chain, path_of

STANDARD_ACTIONS = ("list", "create", "retrieve", "update", "partial_update", "destroy")

_FRAMEWORKS = ("django.", "rest_framework.", "rbac_middleware.")
_UNMARKABLE = (
    "django.contrib.admin.",
    "django.contrib.auth.admin.",
    "django.contrib.staticfiles.",
    "django.views.static.",
)


class View:
    """One callback of the URLs."""

    def __init__(self, callback: Any) -> None:
        self.callback = callback
        self._templates: dict[tuple[Any, ...], str] = {}
        kind = getattr(callback, "view_class", None) or getattr(callback, "cls", None)
        self.kind: Any = kind if isinstance(kind, type) and issubclass(kind, ClassBased) else None
        self.options = getattr(callback, "view_initkwargs", None) or getattr(callback, "initkwargs", {})
        self.is_rest = self.kind is not None and hasattr(self.kind, "initialize_request")
        self.format_name = self.setting("settings").FORMAT_SUFFIX_KWARG if self.is_rest else None
        self.actions: dict[str, str] = getattr(callback, "actions", {}) if self.is_rest else {}  # a viewset's
        self.handlers = self._handlers() if self.kind else {}
        # A class with its own `setup` or `dispatch` may answer a method for which it has no handler.
        self.has_only_handlers = self.kind is not None and all(
            _is_stock(vars(base)[name])
            for base in self.kind.__mro__
            for name in ("setup", "dispatch", "http_method_not_allowed")
            if name in vars(base)
        )
        self.guarded = self._guarded_model()
        self._found = marks_of(callback)  # it also sees a class that a wrapper hides
        self._marks = {method: self._marks_of(name) for method, name in self.handlers.items()}
        if "OPTIONS" in self._marks and self._has_stock_options():
            self._marks["OPTIONS"] = self._marks.get("GET", self._marks["OPTIONS"])

    def marks_for(self, method: str) -> tuple[Mark, ...]:
        found = self._marks.get(method.upper())
        if found is None:
            return (*self._found.of(method.upper()), *([self.guarded.requirement] if self.guarded else ()))
        return found

    def template(self, chain: Chain) -> str:
        """The path of one of the routes that lead to this view."""
        key = tuple(chain)
        if key not in self._templates:
            self._templates[key] = path_of(chain, self.format_name) if chain else "/{path:path}"
        return self._templates[key]

    def setting(self, name: str) -> Any:
        """An attribute of the class, unless `as_view` was given another value."""
        return self.options.get(name, getattr(self.kind, name, None))

    def listed_methods(self) -> list[str | None]:
        """The methods that `rbac routes` shows, without a HEAD or OPTIONS that repeats GET. None stands for any."""
        repeats = {"HEAD"} if self._marks.get("HEAD") == self._marks.get("GET") else set()
        if "OPTIONS" in self.handlers and self._has_stock_options():
            repeats.add("OPTIONS")
        methods = self.handlers or [each for each in DEFAULT_METHODS if each in self._found.by_method]
        return [method for method in methods if method not in repeats] or [None]

    def placements(self) -> Iterator[Placement]:
        """The marks that this view enforces."""
        names = {name.upper() for handler in self.handlers.values() for name in self._reached_from(handler)}
        yield from placements_read(self.callback, names)
        # An inherited action need not be routed, even if other code has its name in it, as `list` or `create`.
        for base in self.kind.__mro__[1:] if self.is_rest else ():
            for name, member in vars(base).items():
                if inspect.isfunction(member) and (name in STANDARD_ACTIONS or hasattr(member, "mapping")):
                    yield from placements_read(member)

    @functools.cached_property
    def asks_for_login(self) -> bool:
        """Whether it has `login_required`, `LoginRequiredMixin` or their like."""
        wrappers = [self.callback, getattr(self.kind, "dispatch", None)]
        for each in wrappers:
            wrappers += [each.__wrapped__] if inspect.isfunction(each) and hasattr(each, "__wrapped__") else []
        modules = {getattr(each, "__globals__", {}).get("__name__") for each in wrappers}
        return hasattr(self.kind, "get_login_url") or "django.contrib.auth.decorators" in modules

    @property
    def endpoint(self) -> object:
        """What warnings are about. None for the admin's and static files' views, which only the table can open."""
        is_admins = hasattr(self.callback, "model_admin") or hasattr(self.callback, "admin_site")
        if is_admins or f"{getattr(self.callback, '__module__', '')}.".startswith(_UNMARKABLE):
            return None
        return self.kind if self.kind and not self._found.always else self.callback

    def handler(self, method: str | None) -> object:
        """The code that `rbac routes` names for a method: a function, or the class if that only inherits one."""
        if self.kind is None:
            return getattr(self.callback, "consumer_class", self.callback)
        name = self.handlers.get(method or "", "")
        return function_of_api_view(self.kind, name) or vars(self.kind).get(name, self.kind)

    def _handlers(self) -> dict[str, str]:
        """The name of the class's method for each HTTP method."""
        allowed = self.setting("http_method_names")
        found = {name: self.actions.get(name, name) for name in allowed if name in self.actions or self.setting(name)}
        if "get" in found and "head" in allowed and (self.actions or "head" not in found):
            found["head"] = self.actions.get("head", found["get"])
        return {method.upper(): name for method, name in found.items()}

    def _has_stock_options(self) -> bool:
        return _is_stock(getattr(self.kind, self.handlers["OPTIONS"], None))

    def _reached_from(self, handler: str) -> list[str]:
        """A framework's handler may pass the request on, as a form's `put` does to `post`."""
        reached, known = [handler], (*ClassBased.http_method_names, *STANDARD_ACTIONS)
        for name in reached:
            function = getattr(self.kind, name, None)
            if inspect.isfunction(function) and _is_stock(function):
                called = inspect.unwrap(function).__code__.co_names
                reached += [each for each in called if each in known and each not in reached]
        return reached

    def _marks_of(self, handler: str) -> tuple[Mark, ...]:
        own = [mark for name in self._reached_from(handler) for mark in marks_of_handler(self.kind, name)]
        if self.guarded is not None:
            is_extra = handler in self.actions.values() and handler not in STANDARD_ACTIONS
            if not (is_extra and own):
                is_detail = is_extra and self.setting("detail")
                own.append(self.guarded.detail_requirement if is_detail else self.guarded.requirement)
        return tuple(dict.fromkeys((*self._found.always, *own)))

    def _guarded_model(self) -> DjangoModel | None:
        if self.kind is None:
            return None
        order = self.kind.__mro__
        if GuardsObjects in order and order.index(GuardsObjects) < order.index(ClassBased) and self.is_rest:
            if not hasattr(self.kind, "get_queryset"):
                raise ConfigurationError(f"{self.kind.__qualname__} is not a generic view: mark it, with no RBACMixin")
            return model_of_view(self.kind, self.setting)
        if GuardsObjects in order or self.setting("rbac_target"):
            raise ConfigurationError(
                f"{self.kind.__qualname__} must be a REST framework view with RBACMixin as its first base"
            )
        return None


@functools.lru_cache(maxsize=4096)
def marks_of_handler(kind: type, name: str) -> tuple[Mark, ...]:
    """The marks of one method of a view, without those of its class."""
    marks, function = marks_of(kind), function_of_api_view(kind, name) or getattr(kind, name, None)
    found = (*marks.of(name.upper()), *(marks_of(function).always if inspect.isfunction(function) else ()))
    return tuple(mark for mark in dict.fromkeys(found) if mark not in marks.always)


def _is_stock(function: object) -> bool:
    return str(getattr(function, "__module__", "")).startswith(_FRAMEWORKS)
