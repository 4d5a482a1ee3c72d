"""The decision, in its six steps."""

from collections.abc import Iterable, Sequence
from typing import Any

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
from .forks import Fork, Root
from .listing import LONGEST_PARENT
from .memo import Memo
from .model import NO_TENANT, Holding, Model, Tenant, User
from .rules import BARE, WHOLE, Field
from .standing import Standing, holdings_of
from .subject import Subject
from .targets import SURELY_SHORT, split

_NO_ACTION: Any = object()


class Engine:
    """Decides requests against one model. It remembers what sets of names stand for, never a decision."""

    __slots__ = ("_memo", "_users", "bits", "model", "plain_rosters")

    def __init__(self, model: Model) -> None:
        self.model = model
        self.bits = {**model.actions.bits, _NO_ACTION: model.actions.all + 1}
        self._memo: Memo[Any] = Memo(capacity=500_000)  # a unit of weight is some 50 bytes
        self._users = model.unlisted.users if model.unlisted else {}
        # By their names, the sets of roles to which steps 2, 4 and 6 have nothing to say, whatever the request.
        self.plain_rosters: dict[tuple[str, ...], Root] = self._memo.index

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
        # 1. The request.
        bit = self.bits.get(action) or self.bits.get(str(action).lower())
        if bit is None:
            return UNKNOWN_ACTION
        path = split(target)
        place = () if scope is None else split(scope)
        if path is None or place is None:
            return INVALID_TARGET
        parts = None if fields is None else field_list(fields)

        # 2. The tenant.
        home = self.model.tenant_of(subject.tenant)
        if home is None:
            return UNKNOWN_TENANT
        if tenant is not None and tenant != subject.tenant and not home.master:
            return WRONG_TENANT

        # 3. The user.
        user = home.users.get(subject.id)
        if user is not None and not user.admits(to_number(ip) if user.filter else None):
            return ADDRESS_REFUSED if user.enabled else USER_DISABLED

        # 4. The roles.
        standing = self.standing(home, user, subject)
        if standing.refusal is not None:
            return standing.refusal
        refusing = standing.refusing(to_number(ip)) if standing.filters else ()
        if refusing and standing.shut_out_by(refusing):
            return ADDRESS_REFUSED

        # 5. The rules.
        if place or parts or refusing:
            decision = self._apply_rules(standing, refusing, subject, bit, path, place, parts)
        else:
            decision = self.judge(standing.unscoped, subject, bit, path, WHOLE)
        if decision is not ALLOWED or home.ceiling is None:
            return decision

        # 6. The ceiling. Where its filters refuse all its roles, none is admitted and the rules refuse.
        ceiling = self.ceiling(home)
        refusing = ceiling.refusing(to_number(ip)) if ceiling.filters else ()
        if place or parts or refusing:
            decision = self._apply_rules(ceiling, refusing, subject, bit, path, place, parts)
        else:
            decision = self.judge(ceiling.unscoped, subject, bit, path, WHOLE)
        return ALLOWED if decision is ALLOWED and ceiling.refusal is None else ABOVE_CEILING

    def decide_plainly(self, subject: Subject, action: str, parent: str, name: str) -> Decision | None:
        """The decision on `parent/name` with no scope, tenant or fields, if only step 5 is left to do."""
        roster = self.plain_rosters.get(subject.roles)
        if not roster or subject.groups or subject.id in self._users or not (bit := self.bits.get(action)):
            return None
        ruling = roster.beneath.get(parent)  # a path with a ruling is valid, so only the rest of the target needs tests
        if not ruling and len(parent) < LONGEST_PARENT:
            above, _, kind = parent.rpartition("/")
            ruling = roster.further.get(above)
            # After that look, never before: another thread may be adding this ruling, and adds its exceptions first.
            if parent in roster.beneath or not (kind.strip(".") and kind.isprintable()):
                ruling = None
        if ruling and name.strip(".") and "/" not in name and name.isprintable() and len(name) < SURELY_SHORT:
            return DENIED_BY_RULE if ruling.deny & bit else ALLOWED if ruling.allow & bit else ruling.otherwise
        path = split(f"{parent}/{name}" if parent else name)
        return INVALID_TARGET if path is None else self.judge(roster, subject, bit, path, WHOLE)

    def bars(self, subject: Subject, ip: Address | None, tenant: str | None) -> Decision | None:
        """The refusal of steps 2 to 4, if any. It asks for an action that no rule speaks of, so step 5 says no more."""
        decision = self.decide(subject, _NO_ACTION, "-", ip, None, tenant, None)
        return None if decision is NO_GRANT or decision is OVERRIDDEN else decision

    def _apply_rules(
        self,
        standing: Standing,
        refusing: tuple[Filter, ...],
        subject: Subject,
        action: int,
        target: Sequence[str],
        scope: Sequence[str],
        fields: Sequence[Field] | None,
    ) -> Decision:
        """Step 5. Held is judged before admitted, so that leaving a network never sheds a deny."""
        held = standing.roster(scope) if scope else standing.unscoped
        for field in fields or (WHOLE,):
            decision = self.judge(held, subject, action, target, field)
            if decision is not ALLOWED:
                return decision
            if refusing and not self.judge(standing.roster(scope, refusing), subject, action, target, field):
                return ADDRESS_REFUSED
        return ALLOWED

    def judge(self, fork: Fork, subject: Subject, action: int, target: Sequence[str], field: Field) -> Decision:
        """Judge one set of roles: a deny, then overrides or the more extensive grant, then `write_needs_read`."""
        ways, otherwise = fork.ways, fork.otherwise  # apart from the loop, which is quicker if it meets one class alone
        for segment in target:
            if ways is None:
                break
            fork = ways.get(segment, otherwise) or fork.follow(segment, subject)
            ways, otherwise = fork.ways, fork.otherwise
        ruling = fork.ruling if field is WHOLE else fork.ruling.about(field)
        if ruling.deny & action:
            return DENIED_BY_RULE
        if not ruling.allow & action:
            return ruling.otherwise
        if not ruling.reads and action != READ and target[0] in self.model.write_needs_read:
            return NO_GRANT
        return ALLOWED

    def standing_of(self, subject: Subject) -> Standing | None:
        home = self.model.tenant_of(subject.tenant)
        return None if home is None else self.standing(home, home.users.get(subject.id), subject)

    def standing(self, home: Tenant, user: User | None, subject: Subject) -> Standing:
        key = home, user and user.holdings, subject.roles, subject.groups
        standing: Standing | None = self._memo.get(key)
        if standing is None:
            standing = self.resolve(home, holdings_of(self.model, home, user, subject))
            names = subject.roles + subject.groups
            self._memo.keep(key, standing, weight=14 + standing.size + 3 * len(names) + sum(map(len, names)) // 12)
            if not (self.model.has_tenants or user or subject.groups or standing.filters) and standing.refusal is None:
                self.plain_rosters[subject.roles] = standing.unscoped
        return standing

    def ceiling(self, home: Tenant) -> Standing:
        """Its names mean the shared roles, whatever the tenant has replaced."""
        standing: Standing | None = self._memo.get(home)
        if standing is None:
            key = NO_TENANT, home.ceiling
            standing = self._memo.get(key) or self.resolve(NO_TENANT, home.ceiling or ())
            self._memo.keep(key, self._memo.keep(home, standing, 2), 12 + standing.size)
        return standing

    def resolve(self, home: Tenant, holdings: Iterable[Holding]) -> Standing:
        return Standing(self.model, home, holdings, self._memo)


def field_list(fields: Iterable[str]) -> tuple[Field, ...]:
    """What step 5 is done for, given a list of fields."""
    names = tuple(fields)
    if isinstance(fields, str) or not all(isinstance(name, str) for name in names):
        raise TypeError("fields is a list of names: write ['email'], not 'email'")
    return names or (BARE,)
