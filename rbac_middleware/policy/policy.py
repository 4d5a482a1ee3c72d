"""The policy, as users hold it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .addresses import Address
from .decision import ALLOWED, DENIED_BY_RULE, Decision
from .engine import Engine
from .explain import Explanation
from .model import Model
from .rules import WHOLE
from .subject import Subject
from .targets import SURELY_SHORT, split


class Policy:
    """A compiled role file, from `load_policy` or `parse_policy`. It never changes, so threads can share it."""

    __slots__ = ("_documents", "_engine", "_model", "_users")

    def __init__(self, model: Model, documents: Callable[[], Sequence[Any]]) -> None:
        self._model = model
        self._engine = Engine(model)
        self._users = model.unlisted.users if model.unlisted else {}
        self._documents = documents  # gives what it was compiled from, for a store to lay its entries over

    def check(
        self,
        subject: Subject,
        action: str,
        target: str,
        *,
        ip: Address | None = None,
        scope: str | None = None,
        tenant: str | None = None,
        fields: Iterable[str] | None = None,
    ) -> Decision:
        """Decide whether `subject` may do `action` to `target`."""
        engine = self._engine
        if engine.plain_rosters and scope is None and tenant is None and fields is None and not subject.groups:
            roster = engine.plain_rosters.get(subject.roles)
            if roster and subject.id not in self._users and type(target) is str and (bit := engine.bits.get(action)):
                # Only step 5 is left to do. A listed parent is valid, so only the name needs tests.
                parent, _, name = target.rpartition("/")
                ruling = roster.beneath.get(parent)
                if ruling and name.strip(".") and name.isprintable() and len(target) < SURELY_SHORT:
                    return DENIED_BY_RULE if ruling.deny & bit else ALLOWED if ruling.allow & bit else ruling.otherwise
                if path := split(target):
                    return engine.judge(roster, subject, bit, path, WHOLE)
        return engine.decide(subject, action, target, ip, scope, tenant, fields)

    def explain(
        self,
        subject: Subject,
        action: str,
        target: str,
        *,
        ip: Address | None = None,
        scope: str | None = None,
        tenant: str | None = None,
        fields: Iterable[str] | None = None,
    ) -> str:
        """The same decision as text for people: each step, role and rule, with file and line."""
        listed = fields if fields is None or isinstance(fields, str) else tuple(fields)
        return str(Explanation(self._engine, subject, action, target, ip, scope, tenant, listed))
