"""What changes between two policies, by meaning, with a request that shows each change."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from ...facade import Policy, engine_of
from ...policy import clock
from ...policy.addresses import to_text
from ...policy.conditions import Condition
from ...policy.model import OWNER
from ...policy.rules import WHOLE, answer_of
from ...policy.rules.patterns import SUBJECT, TENANT, segment_covers
from ...policy.subject import VISITOR, Subject
from ..kinds.cases import definition
from ..kinds.holders import Admission, Holder, Who, situations, unused_name
from ..kinds.steps import next_holder, spend
from .affected import Affected, AllAffected
from .change import Change, Example
from .example_objects import made_up, why_no_example
from .gains import Gain, gains
from .periods import Period, periods
from .routes import route_changes


def diff(old: Policy, new: Policy) -> Iterator[Change]:
    yield from changes_of(old, new, AllAffected(engine_of(old), engine_of(new)), clock.now())
    yield from route_changes(old, new)


def changes_of(
    old: Policy, new: Policy, all_affected: Iterable[Affected], at: datetime | None = None
) -> Iterator[Change]:
    """The changes from the instant `at` on. None is now."""
    at = at or clock.now()
    finders = {True: _Finder(old, new, new, at), False: _Finder(new, old, new, at)}
    for affected in all_affected:
        next_holder()
        for is_gain, finder in finders.items():
            yield from finder.changes(affected, is_gain)
    for is_gain, finder in finders.items():
        yield from finder.of_settings(is_gain)


class _Found(NamedTuple):
    what: str
    gain: Gain | None
    period: Period


def _joined_over_periods(found: Iterable[_Found]) -> list[_Found]:
    """Joins the same finding in consecutive periods into one."""
    joined: list[_Found] = []
    places: dict[tuple[str, datetime | None], int] = {}  # by what is gained, and up to when
    for each in found:
        start, end = each.period
        place = places.pop((each.what, start), None) if start else None
        if place is None:
            place = len(joined)
            joined.append(each)
        else:
            joined[place] = joined[place]._replace(period=Period(joined[place].period.start, end))
        places[each.what, end] = place
    return joined


class _Finder:
    """Finds requests that `after` allows and `before` refuses."""

    def __init__(self, before: Policy, after: Policy, newer: Policy, at: datetime) -> None:
        self.before, self.after, self.at = before, after, at
        self.conditions = engine_of(newer).model.conditions
        models = engine_of(before).model, engine_of(after).model
        homes = [home for model in models for home in (*model.tenants.values(), model.unlisted) if home]
        self.stranger = unused_name("someone", {id for home in homes for id in home.users})
        groups = [model.groups for model in models] + [home.groups for home in homes]
        self.spare_group = unused_name("some-group", {name for each in groups for name in each})
        listed = {**models[0].tenants, **models[1].tenants}
        self.outsider = unused_name("another", listed)
        self.tenants: list[str | None] = [None]
        if models[0].has_tenants or models[1].has_tenants:
            self.tenants = [*sorted(listed, key=lambda name: listed[name].ceiling is not None)[:4], self.outsider, None]
        self._roles = [model.roles for model in models] + [home.roles for home in homes]
        self.budget = 300_000  # roles looked at in search of one that completes an example

    @cached_property
    def has_filters(self) -> bool:
        return any(role.filter for each in self._roles for role in each.values())

    def changes(self, affected: Affected, is_gain: bool) -> Iterator[Change]:
        holders = [Holder(engine_of(policy), affected.who, at=self.at) for policy in (self.before, self.after)]
        found: Iterable[_Found] = (
            _Found(what, gain, period) for period, pair in periods(holders) for what, gain in self._gains(*pair)
        )
        for what, gain, period in _joined_over_periods(found) if any(holder.ends for holder in holders) else found:
            example = gain and self._example(affected.who, gain._replace(period=period))
            note = why_no_example(gain.case) if gain and not example else None
            yield Change(
                str(affected),
                is_gain,
                what + period.describe(),
                example,
                note,
                affected,
                not (gain and _needs_others(gain)),
            )

    def _gains(self, was: Holder, now: Holder) -> Iterator[tuple[str, Gain | None]]:
        gain, is_told = None, False
        for gain in gains(was, now):
            if _needs_others(gain) and was.admission(gain.situation.address) is Admission.REFUSED and was.home:
                if not is_told:  # it was shut out altogether, so there is nothing to say about any one target
                    yield "whatever other roles allow, if they are held too", gain
                is_told = True
                continue
            what = f"{', '.join(gain.actions)} on {gain.target}"
            if gain.situation.scope:
                what += f" in the scope {'/'.join(gain.situation.scope)}"
            what += gain.case.describe(self._name)
            if _needs_others(gain):
                what += ", beside other roles"
            yield what, gain
        if gain is None and self._lets_in(was, now):
            yield "routes that ask only for sign-in", None

    def _name(self, condition: Condition) -> str:
        now = self.conditions.get(condition.name, condition)
        return condition.name if definition(now) == definition(condition) else f"the old {condition.name}"

    def _lets_in(self, was: Holder, now: Holder) -> bool:
        """Whether `now` may pass an `@authenticated` mark that `was` does not."""
        steps = ((was.admission(address), now.admission(address)) for _, address in situations([was, now]))
        return any(old < new and (old is not Admission.NO_ROLES or self.has_filters) for old, new in steps)

    def of_settings(self, is_gain: bool) -> Iterator[Change]:
        before, after = engine_of(self.before).model, engine_of(self.after).model
        for product in sorted(before.write_needs_read - after.write_needs_read):
            yield Change(f"product {product}", is_gain, "writing without `read`")
        for name, tenant in after.tenants.items():
            old = before.tenant_of(name)
            if tenant.master and not (old and old.master):
                who = Who(tenant=name)
                nobody = Holder(engine_of(self.after), who)
                found = (
                    self._example(who._replace(roles=(role,)), gain, self.outsider)
                    for role in islice(after.roles, 20)
                    for gain in islice(
                        gains(nobody, Holder(engine_of(self.after), who._replace(roles=(role,))), alone=True), 3
                    )
                )
                yield Change(f"tenant {name}", is_gain, "access to every other tenant", next(filter(None, found), None))

    def _example(self, who: Who, gain: Gain, in_tenant: str | None = None) -> Example | None:
        samples = [kind.sample() for kind in gain.region.path]
        segments = [text for text in samples if text is not None]
        field = gain.field.sample() if isinstance(gain.field, tuple) else ""
        if not samples or None in samples or field is None:
            return None
        named = {wild: text for kind, text in zip(gain.region.path, segments, strict=True) for wild in kind.matching}
        scope, address = gain.situation
        details = {
            "ip": None if address is None else to_text(address),
            "scope": "/".join(scope) or None,
            "tenant": in_tenant,
            "fields": None if gain.field is WHOLE else [field] if field else _unnamed_field(gain),
        }
        start, end = gain.period
        at = start or (end and max(self.at, end - timedelta(seconds=1)))
        tenants = [who.tenant]
        if who.shared or who.unlisted:
            tenants = [named[TENANT]] if TENANT in named else self.tenants if who.shared else tenants
        id = who.id or named.get(SUBJECT) or self.stranger
        for extra in chain([()], () if who.visitor else ((role,) for role in self._roles_to_add(gain, segments))):
            for tenant in tenants:
                subject = VISITOR if who.visitor else Subject(id, who.roles + extra, who.groups, tenant)
                for action in gain.actions:
                    spend(50)
                    fitting = made_up(gain.case, subject, self.spare_group, creating=action == "create")
                    if fitting is None:
                        continue
                    asked = {**details, **fitting.details, **({"at": at} if at else {})}
                    example = Example(None if who.visitor else fitting.subject, action, "/".join(segments), asked)
                    if example.allowed_by(self.after, self.at) and not example.allowed_by(self.before, self.at):
                        return example
        return None

    def _roles_to_add(self, gain: Gain, segments: list[str]) -> Iterator[str]:
        """Roles that allow the gain's actions on the target, for a gain that shows only beside another role."""
        model, found = engine_of(self.after).model, 0
        for role in model.roles.values():
            self.budget -= 1
            if found > 8 or self.budget < 0:
                break
            answer = answer_of(role.rulebook, segments, Subject(self.stranger))
            allowed = answer.allow | answer.override
            for rule in (rule for group in answer.conditional for rule in group):
                allowed |= rule.allow
            if role.key != OWNER and set(model.actions.names(allowed)) & set(gain.actions):
                found += 1
                yield role.key
        if model.products is not None:
            yield OWNER


def _needs_others(gain: Gain) -> bool:
    return not gain.alone and bool(gain.region.path)


def _unnamed_field(gain: Gain) -> list[str]:
    """A field that no rule names, or else no fields: the two are judged alike."""
    groups = [group for answer in gain.region.answers().values() for group in answer.field_rules]
    fields = [rule.pattern.field for group in groups for rule in group if rule.pattern.field]
    return [] if any(segment_covers(field, "other") for field in fields) else ["other"]
