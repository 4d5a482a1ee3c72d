"""A Flask view's arguments, in the terms that the guard reads."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

from werkzeug.routing import BaseConverter, Rule

from rbac_middleware.guard.request.request import Destination, PathWriter, RoutePath
from rbac_middleware.policy.canonical import BASIC, canonical_text
from rbac_middleware.policy.requirements import Mark, filler

from .internals import converters_of

_PARAMETER = re.compile(r"<(?:\w+(?:\(.*?\))?:)?(\w+)>")
_READ = "rbac_read"


def _writer(rule: str) -> PathWriter:
    return filler(rule, _PARAMETER)


def _read_rule(rule: Rule) -> RoutePath:
    """The result is kept on the rule itself, since a rule cannot be a dictionary's key."""
    prefix = rule.rule[: rule.rule.partition("<")[0].rfind("/") + 1]
    found = vars(rule)[_READ] = RoutePath(_writer(rule.rule), prefix, path_of(rule))
    return found


def path_of(rule: Rule) -> str:
    """With `{name}`, and `{name:path}` for a parameter that spans segments."""
    parts = converters_of(rule).items()
    return _writer(rule.rule)({name: f"{{{name}{'' if each.part_isolating else ':path'}}}" for name, each in parts})


def destination(
    marks: tuple[Mark, ...], rule: Rule, matched: Mapping[str, object], given: Mapping[str, object]
) -> Destination:
    """`matched` is what the router gave, and `given` what the view will get, once hooks have had their way."""
    values = {**matched, **given}
    texts: dict[str, Any] = {**values}
    path: RoutePath = vars(rule).get(_READ) or _read_rule(rule)
    for name, value in values.items():
        if type(value) is str:
            continue  # plain text is its own spelling
        converter = converters_of(rule).get(name)
        if (text := _text(converter, value, matched.get(name))) is None:
            del texts[name]
        else:
            texts[name] = text
        if value is None and converter is not None:
            path = replace(path, write=None)
    return Destination(marks, values, texts, path)


def _text(converter: BaseConverter | None, value: object, matched: object) -> str | None:
    """For an object of the app's own, the text is how its converter writes it in a URL."""
    if value is None:
        return ""
    if converter is None or isinstance(value, BASIC):
        return canonical_text(value)
    if isinstance(matched, BASIC):  # a hook has swapped the argument for the object that it names
        return canonical_text(matched)
    return None if type(converter).to_url is BaseConverter.to_url else unquote(converter.to_url(value))
