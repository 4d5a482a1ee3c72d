"""A view's arguments, in the terms that the guard reads."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any
from uuid import UUID

from django.core.exceptions import FieldDoesNotExist
from django.db import models

from rbac_middleware.guard.request.request import Destination, RoutePath, is_odd
from rbac_middleware.policy.canonical import BASIC, canonical_text
from rbac_middleware.policy.requirements import Mark, Requirement
from rbac_middleware.policy.routes import RouteTable, path_segments

from .urls import Chain, rewritten
from .views import View

_DIGITS = re.compile(r"\(\?P<(\w+)>(?:\\d|\[0-9\])\+\)")


def locate(
    table: RouteTable, view: View, chain: Chain, method: str, path: str, values: Mapping[str, Any]
) -> tuple[str, Destination]:
    """A request's path as the table reads it, and its destination."""
    marks: tuple[Mark, ...] = view.marks_for(method)
    converters = {name: each for link in chain for name, each in link.pattern.converters.items()}
    texts = {name: "" for link in chain for name in link.pattern.regex.groupindex}  # an optional group may be absent
    for name, value in values.items():
        if (text := _text(converters.get(name), value)) is None:
            texts.pop(name, None)
        else:
            texts[name] = text
    named = {name for mark in marks if isinstance(mark, Requirement) for name in mark.names}
    seen, keep_language = path, False
    if table.entries and not is_odd(path):
        seen = rewritten(chain, path, {}, view.format_name, keep_language)
        if seen != path and (entry := table.find(method, path_segments(path))):
            kept = path_segments(seen)
            if any(isinstance(part, str) and part not in kept for part in entry.segments):
                seen, keep_language = path, True  # the entry is written for this language or suffix
        entry = table.find(method, path_segments(seen))
        if entry and isinstance(entry.mark, Requirement) and entry.mark.names:
            named |= values.keys()

    def write_path(texts: Mapping[str, str]) -> str:
        return rewritten(chain, path, texts, view.format_name, keep_language)

    is_ambiguous = any(_is_odd_key(view, chain, name, values.get(name)) for name in named)
    route = RoutePath(write_path, template=view.template(chain))
    return seen, Destination(marks, values, None if is_ambiguous else texts, route)


def _text(converter: Any, value: object) -> str | None:
    """For an object of the app's own, the text is how its converter writes it in a URL."""
    if value is None:
        return ""
    if converter is None or isinstance(value, BASIC):
        return canonical_text(value)
    return canonical_text(converter.to_url(value))


def _is_odd_key(view: View, chain: Chain, name: str, value: object) -> bool:
    """Whether a key is written in an unusual way: the database finds row 7 for the text `007`, but a rule does not."""
    if not isinstance(value, str):
        return False
    readings = set()
    for kind in int, UUID:
        with contextlib.suppress(ValueError):
            readings.add(str(kind(value)))
    if not readings or value in readings:
        return False
    field = _field_for(view, name)
    if field is not None:
        return not isinstance(field, models.CharField | models.TextField)
    is_key = name.rpartition("_")[2] in ("pk", "id")
    return is_key or any(name in _DIGITS.findall(link.pattern.regex.pattern) for link in chain)


def _field_for(view: View, name: str) -> Any:
    """The model's field in which a generic view looks this argument up, if its class says."""
    model = getattr(view.setting("queryset"), "model", None) or view.setting("model")
    lookup = view.setting("lookup_field") or "pk"
    if name != (view.setting("lookup_url_kwarg") or view.setting("pk_url_kwarg") or lookup):
        return None
    try:
        return model._meta.pk if lookup == "pk" else model._meta.get_field(lookup)
    except (AttributeError, FieldDoesNotExist):
        return None
