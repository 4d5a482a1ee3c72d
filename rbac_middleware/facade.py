"""The policy, as users hold it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from .orm.reader import RowReader
from .orm.where import UNSAID, Unsaid, where
from .policy.addresses import Address
from .policy.attributes import NO_ATTRIBUTES, as_context
from .policy.clock import aware
from .policy.decision import Decision
from .policy.engine import Engine
from .policy.explain import Explanation
from .policy.model import Model
from .policy.subject import VISITOR, Subject


class Policy:
    """A compiled role file, from `load_policy` or `parse_policy`. It never changes, so threads can share it."""

    __slots__ = ("_documents", "_engine")

    def __init__(self, model: Model, documents: Callable[[], Sequence[object]]) -> None:
        self._engine = Engine(model, RowReader())
        self._documents = documents

    def check(
        self,
        subject: Subject | None,
        action: str,
        target: str,
        *,
        ip: Address | None = None,
        scope: str | None = None,
        tenant: str | None = None,
        fields: Iterable[str] | None = None,
        obj: object = None,
        at: datetime | None = None,
        context: Mapping[str, object] | None = None,
    ) -> Decision:
        """Decide whether `subject`, or with None a visitor, may do `action` to `target`. Conditions test `obj`.

        `at`, an aware datetime, says which roles have ended and what `{now}` is. It is now by default.
        `context` is what the app knows of the request, for `{context.NAME}`.
        """
        at = None if at is None else aware(at)
        known = NO_ATTRIBUTES if context is None else as_context(context)
        return self._engine.decide(subject, action, target, ip, scope, tenant, fields, obj, None, at, known)

    def explain(
        self,
        subject: Subject | None,
        action: str,
        target: str,
        *,
        ip: Address | None = None,
        scope: str | None = None,
        tenant: str | None = None,
        fields: Iterable[str] | None = None,
        obj: object = None,
        at: datetime | None = None,
        context: Mapping[str, object] | None = None,
    ) -> str:
        """The same decision as text for people: each step, role, rule and condition, with file and line."""
        listed = fields if fields is None or isinstance(fields, str) else tuple(fields)
        who = VISITOR if subject is None else subject
        at = self._engine.instant_for(subject) if at is None else aware(at)
        return str(
            Explanation(self._engine, who, action, target, ip, scope, tenant, listed, obj, at, as_context(context))
        )

    def where(
        self,
        subject: Subject | None,
        action: str,
        target: str,
        table: Any,
        *,
        ip: Address | None = None,
        scope: str | None = None,
        tenant: str | Unsaid | None = UNSAID,
        fields: Iterable[str] | None = None,
        columns: Mapping[str, Any] | None = None,
        at: datetime | None = None,
        context: Mapping[str, object] | None = None,
    ) -> Any:
        """A SQLAlchemy or Django condition for just the rows that `check` allows. `{name}` stands for a column."""
        return where(
            self._engine,
            subject,
            action,
            target,
            table,
            ip=ip,
            scope=scope,
            tenant=tenant,
            fields=fields,
            columns=columns,
            at=None if at is None else aware(at),
            context=as_context(context),
        )


def engine_of(policy: Policy) -> Engine:
    """A policy's engine, and through it the model. It is a function so that `Policy` gains no public name."""
    return policy._engine  # noqa: SLF001


def documents_of(policy: Policy) -> Sequence[object]:
    """The parsed files that a policy was compiled from, for a store to lay its entries over."""
    return policy._documents()  # noqa: SLF001
