"""Rules and overrides: their patterns, and what a role or a set of roles says of a target."""

from .answer import SILENT, Answer, merge, tally
from .joined import JoinedNode, answer_of, joined_tree
from .precedence import Tally, first_rule_wins, override_precedence
from .rule import BARE, WHOLE, Extent, Field, Rule, Spellings, by_order
from .rulebook import Node, Rulebook
from .ruling import Ruling

__all__ = [
    "BARE",
    "SILENT",
    "WHOLE",
    "Answer",
    "Extent",
    "Field",
    "JoinedNode",
    "Node",
    "Rule",
    "Rulebook",
    "Ruling",
    "Spellings",
    "Tally",
    "answer_of",
    "by_order",
    "first_rule_wins",
    "joined_tree",
    "merge",
    "override_precedence",
    "tally",
]
