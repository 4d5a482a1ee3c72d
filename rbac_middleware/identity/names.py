"""Reads role and group names from the shapes in which providers send them.

Misreading a name is dangerous: the subject escapes that role's denies, and a piece of the name may be another role. So
a shape that cannot be read with confidence raises ValueError, whose message never quotes the value.
"""

import json
import re
from collections.abc import Mapping
from urllib.parse import quote_plus, unquote_plus
from weakref import WeakKeyDictionary

from ..policy.model import NO_TENANT, Model, Tenant

# A distinguished name must end in a usual LDAP attribute, such as `dc`, so that `team=red,team=blue` stays a list.
_VALUE = r"\s*=(?:\"[^\"]*+\"|[^,\\]|\\.)++"
_is_dn = re.compile(rf"(?:[\w.-]++{_VALUE},\s*+)+(?:dc|o|ou|c|cn|l|st){_VALUE}", re.IGNORECASE).fullmatch
_PUNCTUATION = "[]{}\"' "
_OTHER_SEPARATOR = re.compile(r"[|;\t\n]")
_starts_as_json = re.compile(r'[\[{]\s*"').match

_names_with_separator: WeakKeyDictionary[Model, dict[tuple[Tenant, str, str], list[str]]] = WeakKeyDictionary()


class KnownNames:
    """The `roles` or the `groups` that a policy has for a tenant. With no policy, there are none."""

    def __init__(self, model: Model | None, tenant: str | None, kind: str) -> None:
        self._model, self._kind = model, kind
        self._home = (model and model.tenant_of(tenant)) or NO_TENANT
        self.was_consulted = False  # if so, another policy might read the same text differently

    def _tables(self) -> list[Mapping[str, object]]:
        self.was_consulted = True
        return [getattr(owner, self._kind) for owner in (self._model, self._home) if owner is not None]

    def __contains__(self, name: str) -> bool:
        return any(name in table for table in self._tables())

    def has_use_for(self, name: str) -> bool:
        """Whether the policy knows the name. A role may be written with a scope, as `editor@emea`."""
        return name in self or (self._kind == "roles" and name.partition("@")[0] in self)

    def hides_a_name(self, parts: list[str]) -> bool:
        """Whether text that was cut into these parts has a known name among them.

        The first part must be a bare name: in `editor@new york`, the rest belongs to its scope.
        """
        first, *rest = (part.strip() for part in parts)
        return bool(rest) and (first in self or any(map(self.has_use_for, rest)))

    def containing(self, separator: str) -> list[str]:
        tables, key = self._tables(), (self._home, self._kind, separator)
        found = {} if self._model is None else _names_with_separator.setdefault(self._model, {})
        if key not in found:
            found[key] = [name for table in tables for name in table if separator in name]
        return found[key]


def names_in(value: object, separator: str | None, known: KnownNames) -> list[str]:
    if value is None:
        return []
    if isinstance(value, str):
        return _from_text(value.strip(), separator, known)
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        return value
    # Zitadel's {role: {organisation's id: its domain}}. The keys of {"admin": false} or {"roles": [...]} are not held.
    if isinstance(value, dict) and all(
        isinstance(each, dict) and all(isinstance(text, str) for text in each.values()) for each in value.values()
    ):
        return list(value)
    raise ValueError("it is not text, a list of names, or an object with an object of text for each name")


def _from_text(text: str, separator: str | None, known: KnownNames) -> list[str]:
    if not text:
        return []
    is_list = text[0] + text[-1] == "[]" or _starts_as_json(text)
    if (is_list or (separator and separator in text)) and text in known:
        return [text]
    if is_list:
        names = _from_brackets(text, separator, known)
        if separator is None and any(map(known.has_use_for, names)):
            raise ValueError("it is a list in brackets, but separator=None makes it one name")
        return names if separator else [text]
    return _split(text, separator, known) if separator else [text]


def _from_brackets(text: str, separator: str | None, known: KnownNames) -> list[str]:
    """JSON, or Cognito's `[a, b]`."""
    if _starts_as_json(text):
        try:
            return names_in(json.loads(text), separator, known)
        except (json.JSONDecodeError, RecursionError):
            raise ValueError("it starts as JSON, but is not") from None
    inner = text[1:-1].strip()
    names = _split(inner, separator if separator and separator.strip() and separator in inner else ",", known)
    if len(names) == 1 and names[0] not in known and known.hides_a_name(inner.split()):
        raise ValueError("it is in brackets, and could be one name or several with spaces between")
    return [_decoded(name, known) for name in names]


def _decoded(name: str, known: KnownNames) -> str:
    """Cognito form-encodes each name in brackets, and other providers do not.

    So a name is decoded only if it is encoded exactly as Cognito would do it.
    """
    plain = unquote_plus(name)
    if plain == name or quote_plus(plain, safe="*").replace("~", "%7E") != name:
        return name
    if name in known and plain in known:
        raise ValueError("the policy knows one of its names both as it is and URL-decoded")
    return name if name in known else plain


def _split(text: str, separator: str, known: KnownNames) -> list[str]:
    pieces = _pieces(text, separator)
    # A comma is the default separator, so the provider may really use another that nobody has configured.
    joined = [piece for piece in pieces if separator == "," and _OTHER_SEPARATOR.search(piece) and piece not in known]
    if joined and any(known.hides_a_name(_OTHER_SEPARATOR.split(each)) for each in (text, *joined)):
        raise ValueError("its names seem to have another separator than a comma: set `separator`, or send a list")
    if separator in text:
        run = _delimited(text, separator)
        if any(name in text and _delimited(name, separator) in run for name in known.containing(separator)):
            raise ValueError(f"a name in it has {separator!r}, which also separates names: send a list")
        if _is_dn(text) and not any(map(_is_dn, pieces)):
            if any("=" in piece and piece in known for piece in pieces):
                raise ValueError("it is a distinguished name, but the policy knows a part of it as a name: send a list")
            return [text]
    # Quotes, escapes and brackets suggest a list in some other syntax. They are harmless on a name the policy ignores.
    odd = [piece for piece in pieces if piece != piece.strip(_PUNCTUATION) and piece not in known]
    if (
        "\\" + separator in text
        or (odd and text[0] == "[" and "]" not in text)
        or any(known.has_use_for(piece.strip(_PUNCTUATION)) for piece in odd)
        or (odd and any(name in text for name in known.containing(separator)))
    ):
        raise ValueError("it has quotes, escapes or stray brackets: send a list")
    return pieces


def _pieces(text: str, separator: str) -> list[str]:
    return [piece for part in text.split(separator) if (piece := part.strip())]


def _delimited(text: str, separator: str) -> str:
    """`a, b` as `,a,b,`, so that a search for one such text in another matches only whole pieces."""
    return separator.join(["", *_pieces(text, separator), ""])
