"""Warnings about a rule's target: that it was pasted from a URL, or that no route of the app asks for it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from ...guard.startup.routes import Route, RouteDemand, demands, methods_of, table_routes
from ...policy.model import Model
from ...policy.requirements import Requirement
from ...policy.rules.patterns import GLOB_CLASS, Pattern
from ...policy.targets import RESERVED, quoted
from .cells import need_of
from .reach import Targets

_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")
_LITERALS = ("[[]", "[]]", "[,]", "[*]", "[?]", "[~]")  # classes that stand for one special character


def signs_of_pasting(pattern: Pattern, has_fields: bool) -> Iterator[str]:
    """`has_fields` is whether any route that the pattern may match checks fields."""
    text = str(pattern)
    pasted = f"{quoted(text)} may come from a URL"
    if found := _ESCAPE.search(text):
        yield f"{pasted}: a target is matched after decoding, so write what `{found[0]}` stands for"
    if found := next((each for each in GLOB_CLASS.finditer(text) if each[0] not in _LITERALS), None):
        yield f"{pasted}: {quoted(found[0])} matches one character, so write `[[]` for a bracket"
    if pattern.field is not None and not has_fields:
        yield f"{pasted}: what follows `#` names a field, so the rule covers only that field"


def asked_by(model: Model, asked: Iterable[RouteDemand]) -> set[tuple[Targets, bool]]:
    """The targets that each route may ask about, and whether it checks their fields."""
    return {
        (targets, each.mark.fields or each.mark.deferred)
        for each in asked
        if isinstance(each.mark, Requirement) and (targets := need_of(model, each).targets)
    }


class TargetWarnings:
    def __init__(self, model: Model, routes: Sequence[Route]) -> None:
        """`routes` are the app's, and none if its adapter cannot see them."""
        self._model, self._routes = model, routes

    @cached_property
    def _asked(self) -> set[tuple[Targets, bool]]:
        """The `routes` table counts too, since it may cover routes beneath a mount, which the adapter cannot list."""
        model = self._model
        routes = (*self._routes, *table_routes(model))
        asked = (each for route in routes for method in methods_of(route) for each in demands(model, route, method))
        return asked_by(model, asked)

    def is_unreachable(self, pattern: Pattern) -> bool:
        return bool(self._routes) and not any(targets.may_meet(pattern) for targets, _ in self._asked)

    def about(self, pattern: Pattern) -> Iterator[tuple[str, str]]:
        """The kind and the message of each warning."""
        if pattern.segments[0] == RESERVED:  # the API asks about these, with their fields and escapes
            return
        text, by_field = str(pattern), [fields for targets, fields in self._asked if targets.may_meet(pattern)]
        yield from (("pasted", message) for message in signs_of_pasting(pattern, any(by_field)))
        if self.is_unreachable(pattern):
            yield "unreachable", f"no route asks about {quoted(text)}: check its spelling, unless the app's code does"
