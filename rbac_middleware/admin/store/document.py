"""The role file as one tree of nodes, into which stored entries are set."""

from collections.abc import Sequence
from typing import Any

from ...rolefile.nodes import Node, Pairs

_LISTS = ("products", "actions", "default_roles")


def merged(documents: Sequence[Node]) -> Node:
    """The files of a folder as one. They have loaded together, so no name is in two of them."""
    whole: Pairs = {}
    for document in documents:
        assert isinstance(document.value, dict)
        for name, (key, value) in document.value.items():
            whole[name] = key, _joined(whole[name][1], value, name in _LISTS) if name in whole else value
    return documents[0].holding(whole)


def _joined(one: Node, other: Node, as_list: bool) -> Node:
    if as_list:
        return one.holding(
            [item for node in (one, other) for item in (node.value if isinstance(node.value, list) else [node])]
        )
    return merged([one, other]) if isinstance(one.value, dict) else one


def find(document: Node, path: Sequence[str]) -> Node | None:
    node = document
    for name in path:
        if not isinstance(node.value, dict) or name not in node.value:
            return None
        node = node.value[name][1]
    return node


def names_in(document: Node, path: Sequence[str]) -> list[str]:
    node = find(document, path)
    return list(node.value) if node and isinstance(node.value, dict) else []


def as_nodes(data: object, place: str) -> Node:
    """JSON as the loader's nodes. All have `place` for their file name, so a problem can be traced to its entry."""
    if isinstance(data, dict):
        return Node({key.strip(): (Node(key, place), as_nodes(value, place)) for key, value in data.items()}, place)
    if isinstance(data, list):
        return Node([as_nodes(item, place) for item in data], place)
    return Node(data if data is None or isinstance(data, str) else str(data).lower(), place)


class Draft:
    """A copy of a document. Only the mappings on the way to a change are copied."""

    def __init__(self, document: Node) -> None:
        self._own: set[Node] = set()
        self.root = self._copy(document)

    def _copy(self, node: Node) -> Node:
        if node not in self._own:
            self._own.add(node := node.holding(dict(node.value) if isinstance(node.value, dict) else {}))
        return node

    def set(self, path: Sequence[str], value: Node) -> None:
        pairs: Any = self.root.value
        for name in path[:-1]:
            key, inner = pairs.get(name) or (value.holding(name), value.holding({}))
            pairs[name] = key, (inner := self._copy(inner))
            pairs = inner.value
        pairs[path[-1]] = value.holding(path[-1]), value
