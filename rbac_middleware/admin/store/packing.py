"""Keeps stored roles in a form that the garbage collector passes over quickly.

A compiled rule is eight objects that the collector must visit, and a full pass stops the whole process. Most roles are
not in use in a given worker. So each is kept as one flat tuple until somebody needs its trees.
"""

from dataclasses import replace
from typing import Any

from ...policy.model import Role
from ...policy.rules import Rule, Rulebook
from ...policy.rules.patterns import Pattern

_OF_PATTERN = len(Pattern._fields)
_WIDTH = _OF_PATTERN + len(Rule._fields) - 1
_SOURCE = Rule._fields[2:].index("source")


def packed(role: Role) -> Role:
    return replace(role, rulebook=_PackedRulebook(role))


class _PackedRulebook(Rulebook):
    """It becomes an ordinary rulebook when one of its trees is first asked for."""

    __slots__ = ("_values",)

    def __init__(self, role: Role) -> None:
        values: list[Any] = []
        for order, pattern, *rest in role.rulebook.rules:
            if rest[_SOURCE] == role.source:  # one object then serves all the rules
                rest[_SOURCE] = role.source
            values += (*pattern, order, *rest)
        self._values = tuple(values)

    def __getattr__(self, name: str) -> object:
        """Python calls this only for a slot that is still empty. Reading the rules alone leaves it packed."""
        if name not in Rulebook.__slots__:
            raise AttributeError(name)
        rows = (self._values[start : start + _WIDTH] for start in range(0, len(self._values), _WIDTH))
        rules = tuple([Rule(row[_OF_PATTERN], Pattern(*row[:_OF_PATTERN]), *row[_OF_PATTERN + 1 :]) for row in rows])
        if name == "rules":
            return rules
        super().__init__(rules)
        return getattr(self, name)
