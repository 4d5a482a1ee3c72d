"""`ATTRIBUTE: {above: "{now - 15m}"}`, and the other bounds that are times."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo

from ..clock import spelled
from ..subject import Subject
from .base import AttributeTest, Truth
from .compares import ORDERS
from .inputs import Inputs
from .values import Hidden, Value

UNITS = {"d": timedelta(days=1), "h": timedelta(hours=1), "m": timedelta(minutes=1), "s": timedelta(seconds=1)}


@dataclass(frozen=True, slots=True)
class ComparesTime(AttributeTest):
    """The attribute is a time or a day on one side of a bound."""

    order: str  # a key of ORDERS
    moment: datetime | timedelta  # an instant, or a distance from now
    zone: tzinfo | None  # the file's `stored_time_zone`

    @property
    def operands(self) -> tuple[Value, ...]:
        return ()

    @property
    def needs_clock(self) -> bool:
        return isinstance(self.moment, timedelta)

    @property
    def definition(self) -> Hashable:
        return ComparesTime, self.attribute, self.order, self.moment, str(self.zone)

    def instant(self, inputs: Inputs) -> datetime | None:
        """The bound for a time that has a zone. None if it is beyond the calendar."""
        if isinstance(self.moment, datetime):
            return self.moment
        try:
            return None if inputs.at is None else inputs.at + self.moment
        except OverflowError:
            return None

    def clock_reading(self, inputs: Inputs) -> datetime | None:
        """The bound for a time that has no zone, whose day is the bound for a date. It needs `stored_time_zone`."""
        instant = self.instant(inputs)
        try:
            return instant.astimezone(self.zone).replace(tzinfo=None) if instant and self.zone else None
        except OverflowError:
            return None

    def answer_for(self, found: object, inputs: Inputs) -> Truth:
        try:
            bound = self._bound_for(found, inputs)
            return None if bound is None else bool(ORDERS[self.order](found, bound))
        except Exception:  # from the app's own class of time or zone
            return None

    def _bound_for(self, found: object, inputs: Inputs) -> date | None:
        if isinstance(found, datetime):
            return self.clock_reading(inputs) if found.utcoffset() is None else self.instant(inputs)
        reading = self.clock_reading(inputs) if isinstance(found, date) else None
        return reading and reading.date()

    def can_be(self, answer: bool, subject: Subject) -> bool:
        return True

    def examples(self, inputs: Inputs) -> Iterator[object]:
        return iter(())  # JSON has no times

    def _wanted(self, inputs: Inputs, hidden: Hidden) -> str:
        order, instant = self.order.replace("_", " "), self.instant(inputs)
        if isinstance(self.moment, datetime):
            return f"{order} {spelled(self.moment)}"
        return f"{order} {_from_now(self.moment)}" + (f" ({spelled(instant)})" if instant else "")

    def _why_not_comparable(self, found: object, shown: str) -> str:
        if not isinstance(found, date):
            kind = "null" if found is None else f"a {type(found).__name__}"
            return f"it is {kind}, and only a datetime or a date is compared with a time"
        if self.zone is None and getattr(found, "tzinfo", None) is None:
            return "it has no time zone: set `stored_time_zone` in the role file"
        return "it or its bound is not in the calendar"


def _from_now(distance: timedelta) -> str:
    if not distance:
        return "{now}"
    unit = next(name for name, length in UNITS.items() if not distance % length)
    return f"{{now {'-' if distance.days < 0 else '+'} {abs(distance) // UNITS[unit]}{unit}}}"
