"""Conditions: named tests of the object that comes with a request. An answer is True, False, or None for unknown.

A new kind of test is a subclass of `BaseTest`, added to the union `Test`. `rolefile/` reads it from a file.
"""

from .base import TRUTHS, AttributeTest, Truth
from .compares import ORDERS, Compares
from .condition import Condition, Facts, Term, Test, When, holds
from .equals import Equals
from .inputs import MISSING, Inputs
from .unknowns import deciding_unknowns
from .values import BOOLEANS, MAX_DIGITS, Placeholder, Value, as_boolean, as_decimal, as_integer, as_uuid, texts_of

__all__ = [
    "BOOLEANS",
    "MAX_DIGITS",
    "MISSING",
    "ORDERS",
    "TRUTHS",
    "AttributeTest",
    "Compares",
    "Condition",
    "Equals",
    "Facts",
    "Inputs",
    "Placeholder",
    "Term",
    "Test",
    "Truth",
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
