"""The objects, attributes and contexts in policy tests. Unlike a role file's, their values have their YAML types."""

import re
from decimal import Decimal

import yaml

from ..policy.conditions import as_boolean, as_integer
from ..policy.targets import quoted
from .nodes import Node
from .reader import Reader

_FRACTION = re.compile(r"-?(?:0|[1-9][0-9]*)(?=[.eE])(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,6})?")
_SPECIAL = re.compile(r"[-+]?\.inf|\.nan", re.IGNORECASE)
_RESOLVER = yaml.resolver.Resolver()


def typed_mapping(reader: Reader, node: Node, what: str) -> dict[str, object]:
    return {name: _typed(reader, value, quoted(name)) for name, _, value in reader.pairs(node, what)}


def _typed(reader: Reader, node: Node, what: str) -> object:
    if node.is_null:
        return None
    if isinstance(node.value, dict):
        return typed_mapping(reader, node, what)
    if isinstance(node.value, list):
        return [_typed(reader, item, what) for item in node.value]
    if node.unquoted == "":
        reader.wrong_shape(node, what, "a value, or `null` for none")
    elif node.unquoted is not None:
        try:
            return _scalar(node.unquoted)
        except ValueError:
            reader.wrong_shape(node, what, "a plain number or a real date, or put quotes around it if it is text")
    return node.value


def _scalar(text: str) -> object:
    """Raises ValueError for a number that YAML's versions read differently, such as `010` or `1:30`."""
    if _FRACTION.fullmatch(text):
        return Decimal(text)
    if _SPECIAL.fullmatch(text):
        return Decimal(text.replace(".", ""))
    kind = _RESOLVER.resolve(yaml.ScalarNode, text, (True, False)).rpartition(":")[2]  # type: ignore[no-untyped-call]
    if kind == "bool":
        return as_boolean(text)
    if kind == "timestamp":
        return yaml.safe_load(text)
    if kind not in ("int", "float"):
        return text
    if (number := as_integer(text)) is None:
        raise ValueError(text)
    return number
