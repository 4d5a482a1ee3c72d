"""A decision told step by step. The verdicts are the engine's own: this module only narrates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from ..actions import READ
from ..addresses import Address, Filter, to_number
from ..attributes import Attributes
from ..clock import spelled
from ..conditions import TRUTHS, Condition, Facts, Reach, holds
from ..decision import ALLOWED, INVALID_TARGET, UNAUTHENTICATED, UNKNOWN_ACTION, UNKNOWN_TENANT, WRONG_TENANT
from ..engine import Engine, field_list
from ..model import NO_TENANT, Capability, Holding, Role, Tenant, User
from ..roles import CollectedRoles, RoleSet, origins_of, parse_holding
from ..rules import BARE, WHOLE, Answer, Field, Ruling, answer_of, by_order
from ..subject import VISITOR, Subject
from ..targets import printable, split


@dataclass
class Explanation:
    engine: Engine
    subject: Subject
    action: str
    target: str
    ip: Address | None
    scope: str | None
    tenant: str | None
    fields: Sequence[str] | None
    obj: object
    at: datetime | None
    context: Attributes
    given: Facts | None = None  # a decision's own. Only what that decision asked is then told, so nothing more is read

    def __post_init__(self) -> None:
        self.model = self.engine.model
        self.is_visitor = self.subject is VISITOR
        self.bit = self.model.actions.bits.get(str(self.action).lower(), 0)
        self.facts = self.given or self.engine.facts(self.subject, self.action, self.obj, self.context, self.at)
        tests = (test for condition in self.model.conditions.values() for test in condition.tests)
        self.secrets = {each for test in tests for each in test.secrets}  # hidden wherever they appear
        self.decision = self.engine.decide(
            self.subject,
            self.action,
            self.target,
            self.ip,
            self.scope,
            self.tenant,
            self.fields,
            facts=self.facts,
            at=self.at,
        )
        self.path = split(self.target) or []
        self.scope_path = tuple(split(self.scope or "") or ())
        self.address = to_number(self.ip)

    def __str__(self) -> str:
        refusal = UNAUTHENTICATED if self.is_visitor else self.decision
        verdict = "allowed" if self.decision else f"refused: {refusal.reason}"
        return "\n".join(map(printable, (*self._steps(), verdict)))

    def _steps(self) -> Iterator[str]:
        yield from self._request()
        if self.decision in (UNKNOWN_ACTION, INVALID_TARGET, UNAUTHENTICATED):
            return
        home = NO_TENANT if self.is_visitor else self.model.tenant_of(self.subject.tenant)
        yield f"2. tenant: {self._tenant(home)}"
        if home is None or self.decision in (UNKNOWN_TENANT, WRONG_TENANT):
            return
        user = home.users.get(self.subject.id)
        yield from self._user(user)
        if user and not user.admits(self.address):
            return
        roles = self.engine.collect_roles(home, user, self.subject, self.at)
        yield f"4. roles: {', '.join(map(str, roles.holdings)) or 'none'}"
        yield from self._origins(home, user, roles)
        yield from self._roles(roles, home)
        if self.engine.refusal_for(self.subject, self.ip, self.tenant, self.at) is not None:
            return
        yield "5. rules:"
        yield from self._rules(roles)
        if self.decision.reason not in ("allowed", "above_ceiling", "above_limit"):
            return
        if home.ceiling is None:
            yield "6. ceiling: none"
        else:
            ceiling = self.engine.ceiling(home)
            yield f"6. ceiling: {', '.join(map(str, home.ceiling))} ({home.source})"
            yield from self._roles(ceiling, None)
            yield from self._rules(ceiling)
        if self.subject.limited_to is not None and self.decision.reason != "above_ceiling":
            yield from self._limit(self.subject.limited_to)

    def _limit(self, names: Sequence[str]) -> Iterator[str]:
        limit = self.engine.limit(names)
        yield f"6. limited to: {', '.join(map(str, limit.holdings)) or 'nothing'}"
        if dropped := [name for name in names if parse_holding(name) not in limit.holdings]:
            yield f"   not shared roles, so dropped: {', '.join(dropped)}"
        yield from self._roles(limit, None)
        yield from self._rules(limit)

    def _request(self) -> Iterator[str]:
        details = {"from": self.ip, "in scope": self.scope, "in tenant": self.tenant}
        extra = "".join(f", {label} {value}" for label, value in details.items() if value is not None)
        who = "an anonymous user" if self.is_visitor else self.subject.id
        yield f"1. request: {who} asks to {self.action} {self.target}{extra}"
        if self.decision is UNKNOWN_ACTION:
            yield f"   the policy's actions are {', '.join(self.model.actions.bits)}"
        elif self.decision is INVALID_TARGET:
            which = "scope" if self.path else "target"
            yield f"   the {which} is empty or too long, or has an empty or dot segment or a control character"
        elif self.decision is UNAUTHENTICATED:
            yield "   nothing under rbac is open to anonymous users"

    def _tenant(self, home: Tenant | None) -> str:
        name = self.subject.tenant
        if home is None:
            return f"{name} is not listed" if name else "the file has tenants, and the subject has none"
        text = name or "none"
        if self.model.has_tenants and not self.is_visitor:
            kind = ", the master" if home.master else ', as "*"' if home is self.model.unlisted else ""
            text += f"{kind} ({home.source})"
        return f"{text}, but the request is for {self.tenant}" if self.decision is WRONG_TENANT else text

    def _user(self, user: User | None) -> Iterator[str]:
        if user is None:
            yield "3. user: no entry"
            return
        yield f"3. user: {self.subject.id} ({user.source}){'' if user.enabled else ' is disabled'}"
        if user.filter:
            yield f"   {self._filter(user.filter)}"

    def _filter(self, ip_filter: Filter) -> str:
        line = ip_filter.first_match(self.address)
        if line is None:
            what = "an unknown address" if self.address is None else f"{self.ip}: no line matches"
            return f"its filter ({ip_filter.lines[0].source}) refuses {what}"
        return f"its filter {'admits' if line.allows else 'refuses'} {self.ip}: {line.text} ({line.source})"

    def _origins(self, home: Tenant, user: User | None, roles: CollectedRoles) -> Iterator[str]:
        origins = origins_of(self.model, home, user.holdings_at(self.at) if user else (), self.subject)
        if user and origins.entry_is_ignored:
            yield "   the user's entry gives no roles: lock_group_roles is set, and a group is mapped"
        everyone = ("default_roles", self.model.default_roles)
        if self.is_visitor:
            everyone = ("anonymous_roles", self.model.anonymous_roles)
            if not self.model.anonymous_roles:
                yield "   the file has no anonymous_roles"
        groups = [(f"group {name}", holdings) for name, holdings in origins.groups]
        for origin, holdings in (("the user's entry", origins.entry), *groups, everyone):
            if holdings:
                yield f"   from {origin}: {', '.join(map(str, holdings))}"
        if user and not origins.entry_is_ignored:
            yield from self._ends(user)
        if origins.dropped:
            yield f"   not in the policy, so dropped: {', '.join(origins.dropped)}"
        if roles.is_owner:
            yield "   the owner holds no other role"
        if roles.holdings:
            landing = f"; landing URL: {roles.landing_url}" if roles.landing_url else ""
            yield f"   primary role: {roles.holdings[0].name}{landing}"

    def _ends(self, user: User) -> Iterator[str]:
        for holding, until in user.terms():
            if until and self.at:
                yield (
                    f"   {holding} in the user's entry {'expires' if self.at < until else 'expired'} at "
                    f"{spelled(until)}"
                )

    def _roles(self, roles: CollectedRoles, home: Tenant | None) -> Iterator[str]:
        held = roles.role_set(self.scope_path).roles
        for role in roles.reachable:
            notes = [
                "" if role.enabled else "disabled",
                "the tenant's own copy" if home and role.key in home.roles else "",
                "locked" if role.locked else "",
                f"inherits {', '.join(map(str, role.inherits))}" if role.inherits else "",
                f"capabilities {', '.join(map(self._capability, role.capabilities))}" if role.capabilities else "",
                "" if role in held else "not held in this scope",
                self._filter(role.filter) if role.filter else "",
            ]
            if any(notes):
                yield f"   {role.key} ({role.source}): {'; '.join(filter(None, notes))}"

    def _capability(self, holding: Holding) -> str:
        return f"{holding}{'' if self.model.capabilities[holding.name].enabled else ' (disabled)'}"

    def _rules(self, roles: CollectedRoles) -> Iterator[str]:
        refusing = roles.refusing(self.address)
        role_sets = {"held": roles.role_set(self.scope_path)}
        if refusing:
            role_sets["admitted"] = roles.role_set(self.scope_path, refusing)
        needs_read = self.path[0] in self.model.write_needs_read
        yield from self._conditions(role_sets["held"])
        for field in (WHOLE,) if self.fields is None else field_list(self.fields):
            for label, role_set in role_sets.items():
                decision = self.engine.judge(role_set.tree, self.subject, self.bit, self.path, field, self.facts)
                about = f", for the field {field}" if isinstance(field, str) else ""
                yield f"   {label} roles{about}: {decision.reason}"
                yield from self._each_role(role_set, self.bit, field)
                ruling = role_set.tree.find(self.path, self.subject).ruling
                if ruling.answers:
                    ruling = Ruling([each.given(self.facts.answers) for each in ruling.answers], field)
                if needs_read and self.bit != READ and ruling.allow & self.bit:
                    outcome = self.engine.judge(role_set.tree, self.subject, READ, self.path, BARE, self.facts).reason
                    yield f"   {self.path[0]} has write_needs_read, and read is: {outcome}"
                    yield from self._each_role(role_set, READ, BARE)
                if decision is not ALLOWED:
                    return

    def _conditions(self, role_set: RoleSet) -> Iterator[str]:
        needed = self.engine.needed(self.bit, self.path)
        for condition, actions in role_set.tree.find(self.path, self.subject).ruling.conditions:
            if actions & needed and self.given is not None and condition not in self.given.answers:
                yield f"   condition {condition.name} ({condition.source}) was not needed"
            elif actions & needed:
                yield from self._condition(condition)

    def _condition(self, condition: Condition) -> Iterator[str]:
        heading = f"   condition {condition.name} ({condition.source}) is {TRUTHS[self.facts.answer(condition)]}"
        tests = [test for test in condition.tests if self.obj is not None or test.reach is Reach.REQUEST]
        lacks_object = len(tests) < len(condition.tests) and self.facts.answer(condition) is None
        yield f"{heading}: no object was given" if lacks_object else heading
        for test in tests:
            yield f"     {test.explain(self.facts, self.secrets.__contains__)}"
            if self.given is not None and test.answer(self.facts) is False:
                return  # the decision stopped here too

    def _each_role(self, role_set: RoleSet, bit: int, field: Field) -> Iterator[str]:
        best = role_set.tree.find(self.path, self.subject).ruling.override_rank
        members: list[Role | Capability] = [*role_set.roles, *role_set.capabilities]
        for member in members:
            written = answer_of(member.rulebook, self.path, self.subject)
            answer = written.given(self.facts.answers).about(field)
            name = member.key if isinstance(member, Role) else f"capability {member.key}"
            silence = "has no rule for this"
            fielded = (rule for group in answer.field_rules for rule in group)
            if field is WHOLE and any(rule.allow & bit and not rule.when for rule in fielded):
                silence = "allows it only for some fields, and the request names none"
            lines = [*self._passed_over(written, answer, bit, field), *_deciding_rules(answer, bit, field, best)]
            for line in lines or [silence]:
                yield f"     {name} {line}"

    def _passed_over(self, written: Answer, answer: Answer, bit: int, field: Field) -> Iterator[str]:
        """The rules above the deciding one that are skipped because of their conditions."""
        deciding = next(
            (rule.order for rule in answer.rules if (rule.deny if rule.when else rule.allow | rule.deny) & bit), None
        )
        for rule in sorted((rule for group in written.conditional for rule in group), key=by_order):
            if not rule.speaks_of(field):
                continue
            truth = holds(rule.when, self.facts.answers)
            if deciding is not None and rule.order >= deciding:
                return
            if not truth and (rule.allow if truth is None else rule.allow | rule.deny) & bit:
                yield f"passes over `{rule}` ({rule.source}): its condition is {TRUTHS[truth]}"


def _deciding_rules(answer: Answer, bit: int, field: Field, best: tuple[int, ...]) -> Iterator[str]:
    for rule in answer.rules:
        allows = rule.allow & bit and not rule.only_denies(field)
        if allows or rule.deny & bit:
            doubt = ", since its condition is unknown" if rule.when else ""
            yield f"{'allows' if allows else 'denies'} it: `{rule}` ({rule.source}){doubt}"
            break
    for rule in answer.overrides:
        effect = "which has it" if rule.allow & bit else "which lacks it"
        yield f"overrides: `{rule}` ({rule.source}), {effect if answer.rank == best else 'but less specifically'}"
