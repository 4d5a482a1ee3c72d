"""The decision, in its six steps."""

from collections.abc import Iterable, Sequence

from .actions import READ
from .addresses import Address, Filter, to_number
from .decision import (
    ABOVE_CEILING,
    ADDRESS_REFUSED,
    ALLOWED,
    DENIED_BY_RULE,
    INVALID_TARGET,
    NO_GRANT,
    OVERRIDDEN,
    UNKNOWN_ACTION,
    UNKNOWN_TENANT,
    USER_DISABLED,
    WRONG_TENANT,
    Decision,
)
from .model import NO_TENANT, Holding, Holdings, Model, Tenant, User
from .rules import BARE, WHOLE, Answer, Field
from .standing import Memo, Roster, Standing, holdings_of
from .subject import Subject
from .targets import split

_WHOLE: tuple[Field, ...] = (WHOLE,)


class Engine:
    """Decides requests against one model. It remembers what sets of names stand for, never a decision."""

    __slots__ = ("_rosters", "_standings", "model")

    def __init__(self, model: Model) -> None:
        self.model = model
        self._standings: Memo[Standing] = Memo(capacity=400_000)  # a unit of weight is some 50 bytes
        self._rosters: Memo[Roster] = Memo(capacity=100_000)

    def decide(
        self,
        subject: Subject,
        action: str,
        target: str,
        ip: Address | None,
        scope: str | None,
        tenant: str | None,
        fields: Iterable[str] | None,
    ) -> Decision:
        model = self.model

        # 1. The request.
        bit = model.actions.bits.get(action) or model.actions.bits.get(str(action).lower())
        if bit is None:
            return UNKNOWN_ACTION
        path = split(target)
        place = () if scope is None else split(scope)
        if path is None or place is None:
            return INVALID_TARGET
        parts = _WHOLE if fields is None else field_list(fields)

        # 2 to 4. The tenant, the user and the roles.
        entered = self.enter(subject, ip, tenant)
        if isinstance(entered, Decision):
            return entered
        home, standing, refusing = entered

        # 5. The rules.
        decision = self._apply_rules(standing, refusing, subject, bit, path, place, parts)
        if decision is not ALLOWED or home.ceiling is None:
            return decision

        # 6. The ceiling. Where its filters refuse all its roles, none is admitted and the rules refuse.
        ceiling = self.ceiling(home.ceiling)
        refusing = ceiling.refusing(to_number(ip)) if ceiling.filters else ()
        decision = self._apply_rules(ceiling, refusing, subject, bit, path, place, parts)
        return ALLOWED if decision is ALLOWED and ceiling.refusal is None else ABOVE_CEILING

    def enter(
        self, subject: Subject, ip: Address | None, tenant: str | None
    ) -> Decision | tuple[Tenant, Standing, tuple[Filter, ...]]:
        """Steps 2 to 4: a refusal, or the subject's tenant, its roles and the filters that refuse `ip`."""
        # 2. The tenant.
        home = self.model.tenant_of(subject.tenant)
        if home is None:
            return UNKNOWN_TENANT
        if tenant is not None and tenant != subject.tenant and not home.master:
            return WRONG_TENANT

        # 3. The user.
        user = home.users.get(subject.id)
        if user is not None:
            if not user.enabled:
                return USER_DISABLED
            if user.filter is not None and not user.filter.admits(to_number(ip)):
                return ADDRESS_REFUSED

        # 4. The roles.
        standing = self.standing(home, user, subject)
        if standing.refusal is not None:
            return standing.refusal
        refusing = standing.refusing(to_number(ip)) if standing.filters else ()
        if refusing and standing.shut_out_by(refusing):
            return ADDRESS_REFUSED
        return home, standing, refusing

    def _apply_rules(
        self,
        standing: Standing,
        refusing: tuple[Filter, ...],
        subject: Subject,
        action: int,
        target: Sequence[str],
        scope: Sequence[str],
        fields: Sequence[Field],
    ) -> Decision:
        """Step 5. Held is judged before admitted, so that leaving a network never sheds a deny."""
        needs_read = target[0] in self.model.write_needs_read
        held = (standing.roster(scope) if scope else standing.unscoped).answers(target, subject)
        admitted = standing.roster(scope, refusing).answers(target, subject) if refusing else None
        for field in fields:
            decision = judge(held, action, field, needs_read)
            if decision is not ALLOWED:
                return decision
            if admitted is not None and judge(admitted, action, field, needs_read) is not ALLOWED:
                return ADDRESS_REFUSED
        return ALLOWED

    def standing(self, home: Tenant, user: User | None, subject: Subject) -> Standing:
        key = home, user and user.holdings, subject.roles, subject.groups
        standing = self._standings.get(key)
        if standing is None:
            standing = self.resolve(home, holdings_of(self.model, home, user, subject))
            names = subject.roles + subject.groups
            weight = 12 + standing.size + 3 * len(names) + sum(map(len, names)) // 12
            self._standings.keep(key, standing, weight)
        return standing

    def ceiling(self, holdings: Holdings) -> Standing:
        standing = self._standings.get(holdings)
        if standing is None:
            standing = self.resolve(NO_TENANT, holdings)
            self._standings.keep(holdings, standing, 12 + standing.size)
        return standing

    def resolve(self, home: Tenant, holdings: Iterable[Holding]) -> Standing:
        return Standing(self.model, home, holdings, self._rosters)


def tally(answers: Iterable[Answer], field: Field) -> tuple[int, int, tuple[int, ...], int]:
    """What a set of roles allows and denies, and the rank and actions of its most specific overrides."""
    allow = deny = override = 0
    rank: tuple[int, ...] = ()
    for answer in answers:
        if field is not WHOLE:
            answer = answer.about(field)
        allow |= answer.allow
        deny |= answer.deny
        if answer.rank and answer.rank >= rank:
            override = answer.override | (override if answer.rank == rank else 0)
            rank = answer.rank
    return allow, deny, rank, override


def judge(answers: Sequence[Answer], action: int, field: Field, needs_read: bool) -> Decision:
    """Judge one set of roles: a deny, then overrides, then the more extensive grant."""
    allow, deny, rank, override = tally(answers, field)
    if deny & action:
        return DENIED_BY_RULE
    if rank:
        if not override & action:
            return OVERRIDDEN
    elif not allow & action:
        return NO_GRANT
    if needs_read and action != READ and judge(answers, READ, BARE, False) is not ALLOWED:
        return NO_GRANT
    return ALLOWED


def field_list(fields: Iterable[str]) -> tuple[Field, ...]:
    """What step 5 is done for, given a list of fields."""
    names = tuple(fields)
    if isinstance(fields, str) or not all(isinstance(name, str) for name in names):
        raise TypeError("fields is a list of names: write ['email'], not 'email'")
    return names or (BARE,)
