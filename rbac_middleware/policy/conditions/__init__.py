"""Conditions: named tests of a request and its object. An answer is True, False, or None for unknown.

A new kind of test is a subclass of `BaseTest`, added to the union `Test`. `rolefile/` reads it from a file.
"""

from .base import TRUTHS, AttributeTest, Reach, Truth
from .compares import ORDERS, Compares
from .condition import Condition, Facts, NoFacts, Term, Test, When, holds
from .equals import Equals
from .inputs import Inputs
from .objects import MISSING, PLAIN_READER, TO_MANY, ObjectReader, Unknown
from .related import AnyItem, Linked, ObjectTest
from .request import RequestHas
from .times import UNITS, ComparesTime
from .unknowns import Blame, deciding_unknowns
from .values import BOOLEANS, MAX_DIGITS, Placeholder, Value, as_boolean, as_decimal, as_integer, as_uuid, texts_of

__all__ = [
    "BOOLEANS",
    "MAX_DIGITS",
    "MISSING",
    "ORDERS",
    "PLAIN_READER",
    "TO_MANY",
    "TRUTHS",
    "UNITS",
    "AnyItem",
    "AttributeTest",
    "Blame",
    "Compares",
    "ComparesTime",
    "Condition",
    "Equals",
    "Facts",
    "Inputs",
    "Linked",
    "NoFacts",
    "ObjectReader",
    "ObjectTest",
    "Placeholder",
    "Reach",
    "RequestHas",
    "Term",
    "Test",
    "Truth",
    "Unknown",
    "Value",
    "When",
    "as_boolean",
    "as_decimal",
    "as_integer",
    "as_uuid",
    "deciding_unknowns",
    "holds",
    "texts_of",
]
