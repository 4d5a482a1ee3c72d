"""`ATTRIBUTE: {above: N}`, and the other three orders."""

import operator
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from math import ceil, floor
from typing import Any, TypeGuard

from .base import AttributeTest, Truth
from .inputs import Inputs
from .values import Hidden, Placeholder, Value, as_decimal, in_words, texts_of

ORDERS: Mapping[str, Callable[[Any, Any], bool]] = {
    "above": operator.gt,
    "below": operator.lt,
    "at_least": operator.ge,
    "at_most": operator.le,
}


@dataclass(frozen=True, slots=True)
class Compares(AttributeTest):
    """The attribute is a number on one side of a bound. An entry with two bounds is two of these."""

    order: str  # a key of ORDERS
    value: str | Placeholder

    @property
    def operands(self) -> tuple[Value, ...]:
        return (self.value,)

    @property
    def definition(self) -> Hashable:
        return self

    def bound(self, inputs: Inputs) -> Decimal | None:
        """None unless the value is one plain decimal."""
        texts = texts_of(self.value, inputs)
        return as_decimal(texts[0]) if texts and len(texts) == 1 else None

    def answer_for(self, found: object, inputs: Inputs) -> Truth:
        bound = self.bound(inputs)
        return bool(ORDERS[self.order](found, bound)) if bound is not None and _is_number(found) else None

    def examples(self, inputs: Inputs) -> Iterator[object]:
        if (bound := self.bound(inputs)) is not None:
            yield from (ceil(bound) - 1, floor(bound), floor(bound) + 1)

    def _wanted(self, inputs: Inputs, hidden: Hidden) -> str:
        return f"{self.order.replace('_', ' ')} {in_words(self.value, inputs, hidden)}"

    def _why_not_comparable(self, found: object, shown: str) -> str:
        if _is_number(found):
            return f"{self.value} is not one plain decimal"
        return f"it is {shown}, and only an integer or a Decimal has an order"


def _is_number(found: object) -> TypeGuard[int | Decimal]:
    """Whether it can be put in order exactly, which a float cannot."""
    return not found.is_nan() if isinstance(found, Decimal) else isinstance(found, int) and not isinstance(found, bool)
