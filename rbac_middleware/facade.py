"""The policy, as users hold it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from .orm.libraries import guarded_table
from .orm.model_reader import ModelReader
from .orm.questions import RowQuestion, is_row, model_of_row, questions, refuse_beside_row
from .orm.reader import RowReader
from .orm.where import UNSAID, Unsaid, where, where_for
from .policy.addresses import Address
from .policy.attributes import NO_ATTRIBUTES, Attributes, as_context
from .policy.clock import aware
from .policy.decision import Decision
from .policy.engine import Engine
from .policy.explain import Explanation
from .policy.model import Model
from .policy.subject import VISITOR, Subject


class Policy:
    """A compiled role file, which makes decisions outside a request. It never changes, so threads can share it.

    Get one from `load_policy`, `parse_policy` or `guard.policy`.
    """

    __slots__ = ("_documents", "_engine")

    def __init__(self, model: Model, documents: Callable[[], Sequence[object]]) -> None:
        self._engine = Engine(model, RowReader())
        self._documents = documents

    def check(
        self,
        subject: Subject | None,
        action: str,
        target: Any,
        *,
        ip: Address | None = None,
        scope: str | None = None,
        tenant: str | None = None,
        fields: Iterable[str] | None = None,
        obj: object = None,
        at: datetime | None = None,
        context: Mapping[str, object] | None = None,
    ) -> Decision:
        """Decide whether `subject` may do `action` to `target`.

        ```python
        policy = load_policy("roles.yaml")
        assert policy.check(Subject("ana", roles=["observer"]), "read", "blog/posts/7")
        ```

        Args:
            subject: Who asks, or None for an anonymous user.
            action: An action, such as `"read"`.
            target: A target, or a row of a guarded model, which gives its own scope, tenant and object.
            ip: The client's address. Without one, every address filter refuses.
            scope: The scope that the target is in.
            tenant: The tenant that the target belongs to.
            fields: The fields to ask about, in place of the whole object.
            obj: The object for conditions to test.
            at: The time of the decision, as an aware datetime. It says which role assignments have expired, and what
                `{now}` is. It is the present by default.
            context: What the app knows of the request. Conditions read its values as `{context.NAME}`.
        """
        if at is not None:
            at = aware(at)
        known = NO_ATTRIBUTES if context is None else as_context(context)
        if type(target) is not str and is_row(target):
            refuse_beside_row(None, scope=scope, tenant=tenant, obj=obj)
            return self._judge_row(subject, action, target, ip, fields, at, known)[-1][1]
        return self._engine.decide(subject, action, target, ip, scope, tenant, fields, obj, None, at, known)

    def explain(
        self,
        subject: Subject | None,
        action: str,
        target: Any,
        *,
        ip: Address | None = None,
        scope: str | None = None,
        tenant: str | None = None,
        fields: Iterable[str] | None = None,
        obj: object = None,
        at: datetime | None = None,
        context: Mapping[str, object] | None = None,
    ) -> str:
        """The decision of `check` as text for people: each step, role, rule and condition, with its file and line.

        `subject`, `action`, `target`, `ip`, `scope`, `tenant`, `fields`, `obj`, `at` and `context` are as in `check`.
        """
        listed = fields if fields is None or isinstance(fields, str) else tuple(fields)
        who = VISITOR if subject is None else subject
        at = self._engine.instant_for(subject) if at is None else aware(at)
        if is_row(target):
            refuse_beside_row(None, scope=scope, tenant=tenant, obj=obj)
            judged = self._judge_row(subject, action, target, ip, listed, at, as_context(context))
            return "\n\n".join(self._explain_row(who, ip, *each) for each in judged)
        return str(
            Explanation(self._engine, who, action, target, ip, scope, tenant, listed, obj, at, as_context(context))
        )

    def where(
        self,
        subject: Subject | None,
        action: str,
        target: Any,
        table: Any = None,
        *,
        ip: Address | None = None,
        scope: str | None = None,
        tenant: str | Unsaid | None = UNSAID,
        fields: Iterable[str] | None = None,
        columns: Mapping[str, Any] | None = None,
        at: datetime | None = None,
        context: Mapping[str, object] | None = None,
    ) -> Any:
        """A SQLAlchemy or Django condition that selects just the rows that `check` allows.

        ```python
        ana = Subject("ana", roles=["observer"])
        query = select(Post).where(guard.policy.where(ana, "read", "blog/posts/{id}", Post))
        ```

        `subject`, `ip`, `at` and `context` are as in `check`. `action`, `target`, `table`, `scope`, `tenant`, `fields`
        and `columns` are as in `Access.where`, but there is no route to give defaults.
        """
        at, known = None if at is None else aware(at), as_context(context)
        if not isinstance(target, str) and (table is None or is_row(target)):
            refuse_beside_row(None, table=table, scope=scope, columns=columns)
            refuse_beside_row(UNSAID, tenant=tenant)
            guarded = guarded_table(target)
            return where_for(self._engine, subject, action, guarded, target, ip=ip, fields=fields, at=at, context=known)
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
            at=at,
            context=known,
        )

    def _judge_row(
        self,
        subject: Subject | None,
        action: str,
        row: object,
        ip: Address | None,
        fields: Iterable[str] | None,
        at: datetime | None,
        context: Attributes,
    ) -> list[tuple[RowQuestion, Decision]]:
        """Each question with its answer, parents first, as far as the first refusal."""
        engine, judged = self._engine, []
        facts = engine.facts(subject, action, row, context, at or engine.instant_for(subject))
        facts.reader = ModelReader(facts.reader)
        for asked in reversed([*questions(model_of_row(row), action, facts, fields, engine.model.has_tenants, False)]):
            place = asked.target, ip, asked.scope, asked.tenant
            decision = engine.decide(subject, asked.action, *place, asked.fields, facts=asked.facts, at=facts.at)
            judged.append((asked, decision))
            if not decision:
                break
        return judged

    def _explain_row(self, who: Subject, ip: Address | None, asked: RowQuestion, decision: Decision) -> str:
        if asked.fault:
            return f"{asked.fault}\nrefused: {decision.reason}"
        facts, fields = asked.facts, None if asked.fields is None else tuple(asked.fields)
        request = asked.action, asked.target, ip, asked.scope, asked.tenant, fields
        told = Explanation(self._engine, who, *request, facts.obj, facts.at, facts.context, facts)
        return f"About the {asked.guarded.owner}:\n{told}"


def engine_of(policy: Policy) -> Engine:
    """A policy's engine, and through it the model. It is a function so that `Policy` gains no public name."""
    return policy._engine  # noqa: SLF001


def documents_of(policy: Policy) -> Sequence[object]:
    """The parsed files that a policy was compiled from, for a store to lay its entries over."""
    return policy._documents()  # noqa: SLF001
