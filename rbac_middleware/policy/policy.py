"""The policy, as users hold it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .addresses import Address
from .decision import Decision
from .engine import Engine
from .explain import Explanation
from .model import Model
from .subject import Subject


class Policy:
    """A compiled role file, from `load_policy` or `parse_policy`. It never changes, so threads can share it."""

    __slots__ = ("_documents", "_engine", "_model")

    def __init__(self, model: Model, documents: Callable[[], Sequence[Any]]) -> None:
        self._model = model
        self._engine = Engine(model)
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
        if engine.plain_rosters and scope is None and tenant is None and fields is None and type(target) is str:
            parent, _, name = target.rpartition("/")
            if (decision := engine.decide_plainly(subject, action, parent, name)) is not None:
                return decision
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
