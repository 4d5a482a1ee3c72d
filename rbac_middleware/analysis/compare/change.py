"""One line of a comparison, and the request that shows it."""

from datetime import datetime
from typing import Any, NamedTuple

from ...facade import Policy
from ...policy.subject import Subject
from .affected import Affected


class Example(NamedTuple):
    subject: Subject | None  # None: a visitor
    action: str
    target: str
    details: dict[str, Any]  # the keywords of `check`

    def allowed_by(self, policy: Policy, now: datetime | None = None) -> bool:
        details: dict[str, Any] = {"at": now, **self.details}
        return policy.check(self.subject, self.action, self.target, **details).allowed


class Change(NamedTuple):
    """One gain or loss. It is certain only if it has an example, which has been tried on both policies."""

    who: str
    is_gain: bool
    what: str
    example: Example | None = None
    note: str | None = None  # why it has no example, where a kind of test is the cause
    affected: Affected | None = None  # None for a route or a setting
    is_alone: bool = True  # False if it holds only beside other roles

    def __str__(self) -> str:
        verbs = ("gains", "may gain") if self.is_gain else ("loses", "may lose")
        return f"{verbs[self.example is None]} {self.what}" + (f" ({self.note})" if self.note else "")
