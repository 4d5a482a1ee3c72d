"""Rules and overrides: their patterns, and what a role or a set of roles says of a target."""

from .joined import JoinedNode, JoinedTree, Ruling, answer_of, tally
from .rulebook import BARE, SILENT, WHOLE, Answer, Extent, Field, Node, Rule, Rulebook, by_order, merge

__all__ = [
    "BARE",
    "SILENT",
    "WHOLE",
    "Answer",
    "Extent",
    "Field",
    "JoinedNode",
    "JoinedTree",
    "Node",
    "Rule",
    "Rulebook",
    "Ruling",
    "answer_of",
    "by_order",
    "merge",
    "tally",
]
