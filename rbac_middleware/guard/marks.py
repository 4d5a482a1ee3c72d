"""The decorators that mark endpoints, and how the marks are read back."""

import contextlib
import dataclasses
import dis
import functools
import inspect
import itertools
import traceback
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ..errors import ConfigurationError
from ..orm.libraries import guarded_table, rows_of
from ..orm.models import GuardedModel, is_guarded
from ..policy.requirements import (
    AUTHENTICATED,
    METHOD,
    OWN_TENANT,
    PUBLIC,
    CollectionOf,
    Mark,
    Part,
    Requirement,
    Template,
    with_head,
)
from ..policy.routes import DEFAULT_METHODS
from .request.request import Request

E = TypeVar("E")
Resolver = Callable[[Request, Mapping[str, Any]], object]

PLACEMENTS = "__rbac_placements__"
_ATTRIBUTE = "__rbac_marks__"
_FROM_ABOVE = "__rbac_marks_above__"
_ENTRY_POINTS = ("__call__", "dispatch", "dispatch_request", "on_connect", "on_receive")


@dataclass(frozen=True, eq=False)
class Placement:
    """One use of a mark. The copies that `functools.wraps` makes of a function's attributes share it."""

    mark: Mark
    file: str
    line: int
    name: str  # of what is marked

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: `{self.name}`"


ALL_PLACEMENTS: weakref.WeakSet[Placement] = weakref.WeakSet()
MARKED_ROUTERS: list[Any] = []  # kept, since FastAPI before 0.137 copies an included router's routes and may drop it


def require(
    target: str | type | Resolver,
    *,
    action: str | Mapping[str, str] | None = None,
    tenant: str | Resolver | None = None,
    scope: str | Resolver | None = None,
    fields: bool = False,
    obj: Resolver | None = None,
    deferred: bool = False,
    message: str | None = None,
    conceal: bool = False,
    preflight: bool = False,
) -> Callable[[E], E]:
    """Mark an endpoint, so that it lets in only those who may do the request's action to `target`.

    ```python
    @require("blog/posts/{id}")
    def post(id): ...


    @require("blog/posts/{id}", action="update")  # an HTML form, which sends POST
    def edit(id): ...
    ```

    Args:
        target: What the endpoint works on. Text may name the route's `{parameters}`. A callable takes
            `(request, params)` and returns text, or None for 404. A guarded model's rows give their own target, scope
            and tenant, and the mark is then deferred unless it has `obj`.
        action: An action, or a mapping from HTTP method to action. By default GET is `read`, POST is `create`, PUT and
            PATCH are `update`, and DELETE is `delete`.
        tenant: The tenant that the target belongs to, as text or a callable like `target`. `"own"` says that the
            endpoint keeps to the subject's tenant. It is required if the role file has `tenants`.
        scope: The scope that the target is in, as text or a callable like `target`.
        fields: Whether to check each top-level key of the body as a field, on `create` and `update`.
        obj: A callable that takes `(request, params)` and returns the object for conditions to test, or None for 404.
        deferred: Whether the endpoint makes the check itself, with `enforce`, `filter` or `where` of `Access`.
        message: The `detail` of the 403, in your own words.
        conceal: Whether to answer 404, in place of 403, to a subject who may not read the target.
        preflight: Whether a CORS preflight reaches the endpoint, with no subject.
    """
    if not isinstance(fields, bool):
        raise ConfigurationError("fields must be True or False: the role file says which fields each role may set")
    for name, switch in {"deferred": deferred, "conceal": conceal, "preflight": preflight}.items():
        if not isinstance(switch, bool):
            raise ConfigurationError(f"{name} must be True or False")
    if message is not None and not (isinstance(message, str) and message.strip()):
        raise ConfigurationError(f"message must be the text to show a refused caller, not {message!r}")
    if obj is not None and not (callable(obj) and _takes_two(obj)):
        raise ConfigurationError(f"obj must be a callable of (request, params) that loads the object, not {obj!r}")
    own, model = tenant == OWN_TENANT, _model(target)
    if model is not None and (tenant, scope) != (None, None):
        name = "scope" if tenant is None else "tenant"
        raise TypeError(f"leave out `{name}`: each row of {model.owner} has its own, which `rbac_{name}` names")
    requirement = Requirement(
        _part(target, "target") if model is None else CollectionOf(model),
        action.lower() if isinstance(action, str) else None,
        _actions(action),
        None if own or tenant is None else _part(tenant, "tenant"),
        own,
        None if scope is None else _part(scope, "scope"),
        fields and not (model and model.is_field),  # such a row is one field, whichever of its own the body has
        deferred or (model is not None and obj is None),
        obj,
        message,
        conceal,
        preflight,
        model=model,
    )
    return functools.partial(_mark, requirement)


def authenticated(endpoint: E) -> E:
    """Mark `endpoint`, so that it lets in any subject, with or without a role.

    A subject is still refused if it is disabled, or shut out by its tenant or its address.
    """
    return _mark(AUTHENTICATED, endpoint)


def public(endpoint: E) -> E:
    """Mark `endpoint`, so that it lets in anyone, including anonymous users."""
    return _mark(PUBLIC, endpoint)


def _model(target: object) -> GuardedModel | None:
    """A class that takes `(request, params)` may be a callable like any other, unless it is an ORM's."""
    if isinstance(target, type) and (is_guarded(target) or rows_of(target) or not _takes_two(target)):
        return guarded_table(target)
    return None


def _part(value: object, what: str) -> Part:
    if isinstance(value, str):
        try:
            return Template(value)
        except ValueError as error:
            raise ConfigurationError(f"the {what} {error}") from None
    if not callable(value) or not _takes_two(value):
        example = '@require("posts/{id}")'
        raise ConfigurationError(
            f"a {what} must be text or a callable of (request, params), as in {example}, not {value!r}"
        )
    return value


def _takes_two(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except (TypeError, ValueError):
        return False
    return True


def _actions(action: object) -> dict[str, str]:
    if action is None or (isinstance(action, str) and action):
        return {}
    if isinstance(action, Mapping) and all(
        isinstance(method, str) and METHOD.fullmatch(method.upper()) and isinstance(name, str) and name
        for method, name in action.items()
    ):
        return with_head({method.upper(): name.lower() for method, name in action.items()})
    raise ConfigurationError(f"action must be one action or a mapping such as {{'POST': 'update'}}, not {action!r}")


def _mark(mark: Mark, endpoint: E) -> E:
    holder = endpoint.__func__ if isinstance(endpoint, staticmethod | classmethod) else endpoint
    if not callable(holder) or inspect.ismethod(holder) or not hasattr(holder, "__dict__"):
        raise ConfigurationError(f"{endpoint!r} cannot be marked: mark a function or a class, or use the routes table")
    setattr(holder, _ATTRIBUTE, _consistent((mark, *_own(holder)), holder))
    placement = _placement(mark, holder)
    setattr(holder, PLACEMENTS, (placement, *placements_on(holder)))
    if hasattr(type(holder), "add_api_route") and not hasattr(type(holder), "openapi"):
        MARKED_ROUTERS.append(holder)
    if mark is not PUBLIC:  # if the route decorator is further down, it has registered one of the inner functions
        for inner in list(_layers(holder))[1:] if inspect.isfunction(holder) else ():
            if inspect.isfunction(inner):
                setattr(inner, _FROM_ABOVE, (inner, (mark, *_from_above(inner))))
                setattr(inner, PLACEMENTS, (*placements_on(inner), placement))
    return endpoint


def _placement(mark: Mark, holder: object) -> Placement:
    frame = next(frame for frame, _ in traceback.walk_stack(inspect.currentframe()) if frame.f_globals is not globals())
    name = getattr(holder, "__qualname__", type(holder).__qualname__)
    placement = Placement(mark, frame.f_code.co_filename, frame.f_lineno, name)
    ALL_PLACEMENTS.add(placement)
    return placement


def placements_on(holder: object) -> tuple[Placement, ...]:
    placements: tuple[Placement, ...] = getattr(holder, "__dict__", {}).get(PLACEMENTS, ())
    return placements


def _from_above(endpoint: object) -> tuple[Mark, ...]:
    owner, marks = getattr(endpoint, "__dict__", {}).get(_FROM_ABOVE, (None, ()))
    return marks if owner is endpoint else ()  # `functools.wraps` copies attributes


def _own(holder: object) -> tuple[Mark, ...]:
    marks: tuple[Mark, ...] = getattr(holder, "__dict__", {}).get(_ATTRIBUTE, ())
    return marks


def _consistent(marks: tuple[Mark, ...], endpoint: object) -> tuple[Mark, ...]:
    marks = tuple(dict.fromkeys(marks))
    if PUBLIC in marks and len(marks) > 1:
        name = getattr(endpoint, "__qualname__", repr(endpoint))
        raise ConfigurationError(f"{name} is @public and has another mark too: keep one or the other")
    return marks


@dataclass(frozen=True, slots=True)
class Marks:
    """An endpoint's marks. A class-based view can have more for some methods."""

    always: tuple[Mark, ...]
    by_method: Mapping[str, tuple[Mark, ...]]

    def of(self, method: str) -> tuple[Mark, ...]:
        return self.by_method.get(method, self.always)

    def __bool__(self) -> bool:
        return bool(self.always or self.by_method)

    def restrictions(self) -> frozenset[Mark]:
        """Those for any method, without `@public`, which needs no guard to enforce it."""
        return frozenset(self.always).union(*self.by_method.values()) - {PUBLIC}


def marks_of(endpoint: object) -> Marks:
    """The marks on an endpoint, on all that it wraps, and on its class and that class's handlers."""
    layers = list(_layers(endpoint))
    always = _of_layers(endpoint) + _from_above(endpoint)
    by_method: dict[str, tuple[Mark, ...]] = {}
    for view in dict.fromkeys(view for layer in layers if (view := _view_class(layer))):
        # A requirement reaches subclasses. @public does not, so that a new subclass starts out closed.
        always += tuple(mark for base in view.__mro__ for mark in _own(base) if base is view or mark is not PUBLIC)
        members = {name: marks for name in dir(view) if name.islower() and (marks := _of_member(view, name))}
        always += tuple(mark for name in _ENTRY_POINTS for mark in members.pop(name, ()))
        if not any(inspect.ismethod(layer) for layer in layers):
            by_method |= {name.upper(): marks for name, marks in members.items()}
            if "GET" in by_method and not hasattr(view, "head"):
                by_method["HEAD"] = by_method["GET"]
    return Marks(
        _consistent(always, endpoint),
        {method: _consistent(always + marks, endpoint) for method, marks in by_method.items()},
    )


def placements_read(
    endpoint: object, methods: Collection[str | None] = (), usual: Collection[str] = DEFAULT_METHODS
) -> Iterator[Placement]:
    """The marks that `marks_of` takes into account, for requests with the `usual` methods or with `methods`.

    A view need not route all that its bases offer, so the mark of an inherited method counts too. The exception is
    a method that a class-based view's other methods call without the same mark: it would run unchecked.
    """
    yield from _placements_within(endpoint)
    layers = list(_layers(endpoint))
    handlers = () if any(inspect.ismethod(layer) for layer in layers) else (*usual, *methods)
    for view in filter(None, map(_view_class, layers)):
        for base in view.__mro__:
            yield from placements_on(base)
            for name, member in list(vars(base).items()):
                if callable(member) or type(member) is classmethod:
                    is_read = name in _ENTRY_POINTS or name.upper() in handlers
                    for each in _placements_within(member):
                        is_idle = base is not view and not (handlers and _runs_unchecked(view, name, each.mark))
                        if is_read or is_idle or each.mark is PUBLIC:
                            yield each


def _runs_unchecked(view: type, name: str, mark: Mark) -> bool:
    """Whether the method is called by another of the class's, for which the same mark is not checked."""
    members = (pair for base in view.__mro__ for pair in list(vars(base).items()) if pair[0] != name)
    callers = {other for other, member in members if _calls(member, name, view)}
    marks = marks_of(view) if callers else Marks((), {})
    return any(_as_written(mark) not in map(_as_written, marks.of(other.upper())) for other in callers)


def _as_written(mark: Mark) -> object:
    """Equal for two marks that ask the same."""
    if not isinstance(mark, Requirement):
        return mark
    values = (getattr(mark, each.name) for each in dataclasses.fields(mark))
    return [value.text if isinstance(value, Template) else value for value in values]


def _calls(member: object, name: str, view: type) -> bool:
    """Whether a method's code has `self.NAME`, `super().NAME` or `Base.NAME` in it."""
    if not (callable(member) or issubclass(type(member), classmethod)):
        return False
    codes = [layer.__code__ for layer in _layers(member) if inspect.isfunction(layer)]
    owners = {"self", *(base.__name__ for base in view.__mro__), *(n for code in codes for n in code.co_varnames[:1])}
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)  # inner functions
        steps = dis.get_instructions(code) if name in code.co_names else ()
        for before, step in itertools.pairwise(each for each in steps if each.opname != "EXTENDED_ARG"):
            owner = before.argval[-1] if before.argval and isinstance(before.argval, tuple) else before.argval
            is_of_super = "super" in code.co_names and before.opname.startswith("CALL")
            if step.opcode in dis.hasname and step.argval == name and (is_of_super or owner in owners):
                return True
    return False


def _placements_within(endpoint: object) -> Iterator[Placement]:
    return (placement for layer, _ in _within(endpoint) for placement in placements_on(layer))


def _of_member(view: type, name: str) -> tuple[Mark, ...]:
    """The marks of a class's method. One that has none keeps the requirements of the method that it overrides."""
    versions = [_of_layers(vars(base)[name]) for base in view.__mro__ if name in vars(base)] or [()]
    return versions[0] or tuple(mark for mark in next(filter(None, versions), ()) if mark is not PUBLIC)


def _of_layers(endpoint: object) -> tuple[Mark, ...]:
    return tuple(mark for layer, depth in _within(endpoint) for mark in _own(layer) if not depth or mark is not PUBLIC)


def _within(endpoint: object, depth: int = 0) -> Iterator[tuple[object, int]]:
    """An endpoint and all that it wraps, each with the number of closures that hide it."""
    layers = list(_layers(endpoint))
    yield from ((layer, depth) for layer in layers)
    for hidden in _enclosed(layers[-1]) if layers and depth < 8 else ():
        yield from _within(hidden, depth + 1)


def _enclosed(function: object) -> Iterator[object]:
    """What a decorator's `wrapper(*args, **kwargs)` wraps, if it was written without `functools.wraps`."""
    if inspect.isfunction(function) and function.__code__.co_flags & inspect.CO_VARARGS:
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that is not assigned yet
                if inspect.isfunction(cell.cell_contents) and cell.cell_contents is not function:
                    yield cell.cell_contents


def _layers(endpoint: object) -> Iterator[object]:
    for _ in range(100):
        if endpoint is None:
            return
        yield endpoint
        if isinstance(endpoint, functools.partial):
            endpoint = endpoint.func
        elif inspect.ismethod(endpoint) or isinstance(endpoint, staticmethod | classmethod):
            endpoint = endpoint.__func__
        else:
            endpoint = getattr(endpoint, "__dict__", {}).get("__wrapped__")


def _view_class(layer: object) -> type | None:
    if isinstance(layer, type):
        return layer
    if inspect.ismethod(layer):
        return layer.__self__ if isinstance(layer.__self__, type) else type(layer.__self__)
    if inspect.isfunction(layer):  # from the as_view() of Flask, Django or Django REST framework
        return view if isinstance(view := getattr(layer, "view_class", getattr(layer, "cls", None)), type) else None
    return None if isinstance(layer, functools.partial) else type(layer)
