"""The decision, in the six steps of docs/reference/decision.md."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from . import clock
from .actions import READ
from .addresses import Address, Filter
from .attributes import NO_ATTRIBUTES, Attributes
from .best_case import best_case
from .conditions import PLAIN_READER, Blame, Facts, ObjectReader, Reach, deciding_unknowns
from .decision import (
    ABOVE_CEILING,
    ABOVE_LIMIT,
    ADDRESS_REFUSED,
    ALLOWED,
    DENIED_BY_RULE,
    INVALID_TARGET,
    NO_GRANT,
    OVERRIDDEN,
    UNAUTHENTICATED,
    UNKNOWN_ACTION,
    Decision,
)
from .memo import Memo
from .model import NO_TENANT, Holdings, Model, Tenant, User
from .roles import CollectedRoles, holdings_of, parse_holding
from .rules import BARE, WHOLE, Field, JoinedNode, Spellings
from .standing import Hurdle, Standing
from .subject import VISITOR, Subject
from .targets import RESERVED, split

_WHOLE_OBJECT = (WHOLE,)


class Engine:
    """Decides requests against one model. It remembers standings, sets of roles and their trees, never a decision.

    `at` is the instant that a question is about, and None is now. The clock is read only for a user with an end date,
    or where a condition names `{now}`. A `context` is one that `as_context` has made.
    """

    __slots__ = (
        "_bits",
        "_has_conditions",
        "_memo",
        "_needs_clock",
        "_standings",
        "model",
        "names_context",
        "reader",
        "tests_requests",
    )

    def __init__(self, model: Model, reader: ObjectReader = PLAIN_READER) -> None:
        self.model, self.reader = model, reader
        self._bits = model.actions.bits
        tests = [test for condition in model.conditions.values() for test in condition.tests]
        self.names_context = any(each.is_context for test in tests for each in test.placeholders)
        self._has_conditions = bool(tests)
        self._needs_clock = any(test.needs_clock for test in tests)
        self.tests_requests = any(test.reach is Reach.REQUEST for test in tests)
        # A unit of weight is some 50 bytes. Standings are kept apart, so that many subjects cannot push out the trees.
        self._standings: Memo[Standing] = Memo(capacity=200_000)
        self._memo: Memo[object] = Memo(capacity=500_000, on_clear=self._standings.clear)

    def decide(
        self,
        subject: Subject | None,
        action: str,
        target: str,
        ip: Address | None,
        scope: str | None,
        tenant: str | None,
        fields: Iterable[str] | None,
        obj: object = None,
        facts: Facts | None = None,
        at: datetime | None = None,
        context: Attributes = NO_ATTRIBUTES,
    ) -> Decision:
        """Conditions test `obj` and `context`. To read or preset their answers, pass `facts` instead."""
        if subject is None:  # a visitor is always refused as unauthenticated, because signing in might help
            decision = self.decide(VISITOR, action, target, ip, scope, tenant, fields, obj, facts, at, context)
            return decision or UNAUTHENTICATED

        # 1. The request.
        bit = self._bits.get(action) or self._bits.get(str(action).lower())
        if bit is None:
            return UNKNOWN_ACTION
        path = split(target)
        scope_path = () if scope is None else split(scope)
        if path is None or scope_path is None:
            return INVALID_TARGET
        if subject is VISITOR and path[0] == RESERVED:
            return UNAUTHENTICATED
        judged = _WHOLE_OBJECT if fields is None else field_list(fields)
        if self._has_conditions and facts is None and (obj is not None or self.tests_requests):
            facts = self.facts(subject, action, obj, context, at)
            at = facts.at

        # 2. The tenant, 3. the user and 4. the roles.
        standing = self.standing(subject, ip, at)
        if tenant is not None and (refusal := standing.refusal_in(tenant)) is not None:
            return refusal

        # 5. The rules, and then 6. the ceiling and the limit, whose roles take steps 4 and 5 too.
        hurdle: Hurdle = standing
        while hurdle.refusal is None:
            held = hurdle.roles.role_set(scope_path).tree if scope_path else hurdle.tree
            for field in judged:
                # Roles that a filter refuses are judged too, so that leaving a network never removes a deny.
                decision = self.judge(held, subject, bit, path, field, facts)
                if decision is ALLOWED and hurdle.refusing:
                    admitted = hurdle.roles.role_set(scope_path, hurdle.refusing).tree
                    decision = self.judge(admitted, subject, bit, path, field, facts) or ADDRESS_REFUSED
                if decision is not ALLOWED:
                    return decision if hurdle.above is None else hurdle.above
            if hurdle.next is None:
                return ALLOWED
            hurdle = hurdle.next
        return hurdle.refusal

    def facts(
        self, subject: Subject | None, action: str, obj: object, context: Attributes, at: datetime | None
    ) -> Facts:
        """What conditions test in one decision. It reads nothing of the object until a condition is asked."""
        if at is None and self._needs_clock:
            at = clock.now()
        return Facts(subject or VISITOR, obj, str(action).lower() == "create", context, at, self.reader)

    def standing(self, subject: Subject, ip: Address | None, at: datetime | None = None) -> Standing:
        """Steps 2 to 4. The latest standing of each user is remembered, unless the user has an end date."""
        key = None if subject is VISITOR else subject.id if subject.tenant is None else (subject.id, subject.tenant)
        standing = self._standings.get(key)
        if (
            standing is None
            or subject.roles != standing.role_names
            or subject.groups != standing.groups
            or subject.limited_to != standing.limited_to
            or (standing.addresses is not None and ip != standing.ip and not standing.moves_to(ip))
        ):
            standing = self._find_standing(subject, ip, at)
            if standing.user is None or not standing.user.ends:
                texts = (subject.id, subject.tenant or "", *subject.roles, *subject.groups, *(subject.limited_to or ()))
                self._standings.keep(key, standing, 6 + _weight_of(texts))
        return standing

    def _find_standing(self, subject: Subject, ip: Address | None, at: datetime | None) -> Standing:
        own_tenant = NO_TENANT if subject is VISITOR else self.model.tenant_of(subject.tenant)
        if own_tenant is None:
            return Standing(subject, None, None, self._shared_roles(()), (), ip)
        user = own_tenant.users.get(subject.id)
        roles = self.collect_roles(own_tenant, user, subject, at)
        ceilings = [] if own_tenant.ceiling is None else [(self.ceiling(own_tenant), ABOVE_CEILING)]
        if subject.limited_to is not None:
            ceilings.append((self.limit(subject.limited_to), ABOVE_LIMIT))
        return Standing(subject, own_tenant, user, roles, ceilings, ip)

    def judge(
        self, tree: JoinedNode, subject: Subject, action: int, target: Sequence[str], field: Field, facts: Facts | None
    ) -> Decision:
        """Judge the tree of one set of roles: denies, then overrides or else grants, then `write_needs_read`."""
        ruling = tree.find(target, subject).ruling  # on the whole object, with every condition unknown
        if ruling.answers:  # it has field rules or conditions, so the field or the object may change it
            if isinstance(field, Spellings):
                return self._judge_spellings(tree, subject, action, target, field, facts)
            if facts is not None and ruling.conditions:
                ruling = ruling.given(facts, action, field, self._memo)
            if field is not WHOLE:
                ruling = ruling.about(field)
        if ruling.deny & action:
            return DENIED_BY_RULE
        if not ruling.allow & action:
            return OVERRIDDEN if ruling.override_rank else NO_GRANT
        if action != READ and target[0] in self.model.write_needs_read:
            return ALLOWED if self.judge(tree, subject, READ, target, BARE, facts) else NO_GRANT
        return ALLOWED

    def _judge_spellings(
        self,
        tree: JoinedNode,
        subject: Subject,
        action: int,
        target: Sequence[str],
        field: Spellings,
        facts: Facts | None,
    ) -> Decision:
        """A deny on any of a field's names refuses, and one grant suffices."""
        each = [self.judge(tree, subject, action, target, name, facts) for name in field.names]
        refusals = (decision for decision in each if decision is not ALLOWED and decision is not NO_GRANT)
        return next(refusals, ALLOWED if ALLOWED in each else NO_GRANT)

    def needed(self, action: int, target: Sequence[str]) -> int:
        """The action, and `read` where the product has `write_needs_read`."""
        return action | READ if target[0] in self.model.write_needs_read else action

    def collect_roles(
        self, own_tenant: Tenant, user: User | None, subject: Subject, at: datetime | None = None
    ) -> CollectedRoles:
        if subject is VISITOR:
            return self._shared_roles(self.model.anonymous_roles)
        own = user.holdings_at(at) if user else ()  # a role that ends changes the key, so it is not remembered
        key = own_tenant, own, subject.roles, subject.groups
        roles = self._memo.get(key)
        if not isinstance(roles, CollectedRoles):
            roles = CollectedRoles(
                self.model, own_tenant, holdings_of(self.model, own_tenant, own, subject), self._memo
            )
            self._memo.keep(key, roles, 18 + len(roles.reachable) + _weight_of(subject.roles + subject.groups))
        return roles

    def ceiling(self, own_tenant: Tenant) -> CollectedRoles:
        """The roles of a tenant's ceiling. Its names mean the shared roles, whatever the tenant has replaced."""
        return self._shared_roles(own_tenant.ceiling or ())

    def limit(self, limited_to: Iterable[str]) -> CollectedRoles:
        """The roles of a subject's limit. As in a ceiling, the names mean shared roles, and others are ignored."""
        holdings = map(parse_holding, limited_to)
        return self._shared_roles(tuple([each for each in holdings if each.name in self.model.roles]))

    def _shared_roles(self, holdings: Holdings) -> CollectedRoles:
        key = NO_TENANT, holdings
        roles = self._memo.get(key)
        if not isinstance(roles, CollectedRoles):
            roles = CollectedRoles(self.model, NO_TENANT, holdings, self._memo)
            self._memo.keep(key, roles, 18 + len(roles.reachable) + _weight_of([*map(str, holdings)]))
        return roles

    # Questions before and after a decision about an object.

    def could(
        self,
        subject: Subject | None,
        action: str,
        target: str | None,
        ip: Address | None,
        tenant: str | None,
        at: datetime | None = None,
        scope: str | None = None,
        or_beneath: bool = True,
    ) -> Decision:
        """Whether any request at or beneath the target (None: anywhere) might be allowed. A yes is not a permit.

        The requests are those in `scope` and, with `or_beneath`, in any scope beneath it. So the default is any scope.
        """
        if subject is None:
            return self.could(VISITOR, action, target, ip, tenant, at, scope, or_beneath) or UNAUTHENTICATED
        bit = self.model.actions.bits.get(str(action).lower())
        if bit is None:
            return UNKNOWN_ACTION
        path = None if target is None else split(target)
        scope_path = () if scope is None else split(scope)
        if scope_path is None or (path is None and target is not None):
            return INVALID_TARGET
        if subject is VISITOR and path and path[0] == RESERVED:
            return UNAUTHENTICATED
        standing = self.standing(subject, ip, at)
        if (refusal := standing.refusal_in(tenant)) is not None:
            return refusal
        for hurdle in standing, *standing.ceilings:
            if hurdle.refusal is not None:
                return hurdle.refusal
            decision = self._best_case(hurdle.roles, hurdle.refusing, subject, bit, path, tuple(scope_path), or_beneath)
            if decision is not ALLOWED:
                return decision if hurdle.above is None else hurdle.above
        return ALLOWED

    def _best_case(
        self,
        roles: CollectedRoles,
        refusing: tuple[Filter, ...],
        subject: Subject,
        action: int,
        path: list[str] | None,
        scope: tuple[str, ...],
        or_beneath: bool,
    ) -> Decision:
        needs_read = path is not None and self.needed(action, path) != action
        for without in ((), refusing) if refusing else ((),):
            decision = best_case(roles, without, subject, action, path, scope, or_beneath, self._memo)
            if (
                decision
                and needs_read
                and not best_case(roles, without, subject, READ, path, scope, or_beneath, self._memo)
            ):
                decision = NO_GRANT
            if decision is not ALLOWED:
                return ADDRESS_REFUSED if without else decision
        return ALLOWED

    def unknowns(
        self,
        subject: Subject | None,
        action: str,
        target: str,
        ip: Address | None,
        scope: str | None,
        tenant: str | None,
        fields: Iterable[str] | None,
        facts: Facts,
    ) -> list[Blame]:
        """The unknown entries that cause a refusal. What its decision asked of `facts` is not asked again."""
        listed = None if fields is None else tuple(fields)

        def decide(given: Facts) -> Decision:
            return self.decide(subject, action, target, ip, scope, tenant, listed, facts=given, at=facts.at)

        return [] if not self._has_conditions or decide(facts) else deciding_unknowns(facts, decide)

    # Questions about a subject that name no target.

    def instant_for(self, subject: Subject | None) -> datetime | None:
        """The `at` for several questions about one subject: now, or None if no answer depends on the time."""
        if self._needs_clock:
            return clock.now()
        own_tenant = subject and self.model.tenant_of(subject.tenant)
        user = own_tenant.users.get(subject.id) if own_tenant and subject else None
        return clock.now() if user and user.ends else None

    def refusal_for(
        self, subject: Subject, ip: Address | None, tenant: str | None, at: datetime | None = None
    ) -> Decision | None:
        """The refusal of steps 2 to 4, or None if the subject passes them."""
        return self.standing(subject, ip, at).refusal_in(tenant)

    def roles_of(self, subject: Subject | None, at: datetime | None = None) -> CollectedRoles | None:
        """None if the subject's tenant is unknown."""
        if subject is None or subject is VISITOR:
            return self.collect_roles(NO_TENANT, None, VISITOR)
        own_tenant = self.model.tenant_of(subject.tenant)
        return (
            None
            if own_tenant is None
            else self.collect_roles(own_tenant, own_tenant.users.get(subject.id), subject, at)
        )

    def counting_roles(
        self, subject: Subject | None, ip: Address | None, scope: str | None, at: datetime | None = None
    ) -> tuple[str, ...]:
        """The roles that count in this scope and from this address, inherited ones included."""
        standing = self.standing(subject or VISITOR, ip, at)
        admitted = standing.roles.role_set((split(scope) or ()) if scope else (), standing.refusing)
        return tuple([role.key for role in admitted.roles])

    def primary_role(self, subject: Subject | None, at: datetime | None = None) -> str | None:
        roles = self.roles_of(subject, at)
        return roles.holdings[0].name if roles and roles.holdings else None

    def landing_url(self, subject: Subject | None, at: datetime | None = None) -> str | None:
        roles = self.roles_of(subject, at)
        return roles.landing_url if roles else None


class LimitAlone(Engine):
    """Decides as if a subject held only the roles that it is limited to."""

    __slots__ = ()

    def _find_standing(self, subject: Subject, ip: Address | None, at: datetime | None) -> Standing:
        own_tenant = self.model.tenant_of(subject.tenant)
        return Standing(subject, own_tenant, None, self.limit(subject.limited_to or ()), (), ip)


def _weight_of(texts: Sequence[str]) -> int:
    return 3 * len(texts) + sum(map(len, texts)) // 12


def field_list(fields: Iterable[str]) -> tuple[Field, ...]:
    """The fields that step 5 judges one by one. An empty list means the object without its field rules."""
    names = tuple(fields)
    if isinstance(fields, str) or not all(isinstance(name, str) for name in names):
        raise TypeError("fields must be a list of names: write ['email'], not 'email'")
    return names or (BARE,)
