"""What changes between two policies, by meaning, with a request that shows each change."""

from collections.abc import Container, Iterable, Iterator
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import Any, NamedTuple

from ...facade import Policy, engine_of
from ...policy import clock
from ...policy.addresses import to_text
from ...policy.conditions import Condition
from ...policy.model import OWNER
from ...policy.requirements import AUTHENTICATED, PUBLIC, Mark, Requirement
from ...policy.routes import CANONICAL, Entry, Parameter
from ...policy.rules import WHOLE, answer_of
from ...policy.rules.patterns import SUBJECT, TENANT, segment_covers
from ...policy.subject import VISITOR, Subject
from ..kinds.cases import definition
from ..kinds.holders import Admission, Holder, Who, contexts, unused_name
from .affected import Affected, AllAffected
from .example_objects import equipped, sample
from .gains import Gain, gains
from .periods import Period, periods

_STRICTNESS: dict[Mark, int] = {PUBLIC: 0, AUTHENTICATED: 1}


class Example(NamedTuple):
    subject: Subject | None  # None: a visitor
    action: str
    target: str
    details: dict[str, Any]  # the keywords of `check`

    def allowed_by(self, policy: Policy, now: datetime | None = None) -> bool:
        details: dict[str, Any] = {"at": now, **self.details}
        return policy.check(self.subject, self.action, self.target, **details).allowed


class Change(NamedTuple):
    """With an example, which has been tried on both policies, it is certain. Without, it may be so."""

    party: str
    is_gain: bool
    what: str
    example: Example | None = None

    def __str__(self) -> str:
        verbs = ("gains", "may gain") if self.is_gain else ("loses", "may lose")
        return f"{verbs[self.example is None]} {self.what}"


def diff(old: Policy, new: Policy) -> Iterator[Change]:
    yield from changes_of(old, new, AllAffected(engine_of(old), engine_of(new)), clock.now())
    yield from _of_routes(old, new)


def changes_of(old: Policy, new: Policy, parties: Iterable[Affected], at: datetime | None = None) -> Iterator[Change]:
    """The changes from the instant `at` on. None is now."""
    at = at or clock.now()
    finders = {True: _Finder(old, new, new, at), False: _Finder(new, old, new, at)}
    for party in parties:
        for is_gain, finder in finders.items():
            yield from finder.changes(party, is_gain)
    for is_gain, finder in finders.items():
        yield from finder.of_settings(is_gain)


class _Found(NamedTuple):
    what: str
    gain: Gain | None
    period: Period


def _joined(found: Iterable[_Found]) -> list[_Found]:
    """What is found in one period after another is said once."""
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
        roles = [model.roles for model in models] + [home.roles for home in homes]
        self.has_filters = any(role.filter for each in roles for role in each.values())
        self.effort = 300_000  # roles looked at in search of one that completes an example

    def changes(self, party: Affected, is_gain: bool) -> Iterator[Change]:
        holders = [Holder(engine_of(policy), party.who, at=self.at) for policy in (self.before, self.after)]
        found: Iterable[_Found] = (
            _Found(what, gain, period) for period, pair in periods(holders) for what, gain in self._gains(*pair)
        )
        for what, gain, period in _joined(found) if any(holder.ends for holder in holders) else found:
            example = gain and self._example(party.who, gain._replace(period=period))
            yield Change(str(party), is_gain, what + period.describe(), example)

    def _gains(self, was: Holder, now: Holder) -> Iterator[tuple[str, Gain | None]]:
        gain = None
        for gain in gains(was, now):
            what = f"{', '.join(gain.actions)} on {gain.target}"
            if gain.context.scope:
                what += f" in the scope {'/'.join(gain.context.scope)}"
            what += gain.case.describe(self._name)
            if not gain.alone and gain.region.path:
                what += ", beside other roles"
            yield what, gain
        if gain is None and self._lets_in(was, now):
            yield "routes that ask only for sign-in", None

    def _name(self, condition: Condition) -> str:
        now = self.conditions.get(condition.name, condition)
        return condition.name if definition(now) == definition(condition) else f"the old {condition.name}"

    def _lets_in(self, was: Holder, now: Holder) -> bool:
        steps = ((was.admission(address), now.admission(address)) for _, address in contexts([was, now]))
        return any(old < new and (self.has_filters or old is not Admission.NO_ROLES) for old, new in steps)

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
        named = {wild: text for kind, text in zip(gain.region.path, segments, strict=True) for wild in kind.on}
        scope, address = gain.context
        details = {
            "ip": None if address is None else to_text(address),
            "scope": "/".join(scope) or None,
            "tenant": in_tenant,
            "fields": None if gain.field is WHOLE else [field] if field else _unnamed(gain),
        }
        start, end = gain.period
        at = start or (end and max(self.at, end - timedelta(seconds=1)))
        tenants = [who.tenant]
        if who.shared or who.unlisted:
            tenants = [named[TENANT]] if TENANT in named else self.tenants if who.shared else tenants
        id = who.id or named.get(SUBJECT) or self.stranger
        for extra in chain([()], () if who.visitor else ((role,) for role in self._companions(gain, segments))):
            for tenant in tenants:
                subject = equipped(Subject(id, who.roles + extra, who.groups, tenant), gain.case, self.spare_group)
                for action in gain.actions:
                    obj = sample(gain.case, VISITOR if who.visitor else subject, creating=action == "create")
                    if obj is None:
                        continue
                    asked = {**details, **({"obj": obj} if obj else {}), **({"at": at} if at else {})}
                    example = Example(None if who.visitor else subject, action, "/".join(segments), asked)
                    if example.allowed_by(self.after, self.at) and not example.allowed_by(self.before, self.at):
                        return example
        return None

    def _companions(self, gain: Gain, segments: list[str]) -> Iterator[str]:
        """Some roles that speak of the target, the owner last."""
        model, found = engine_of(self.after).model, 0
        for role in model.roles.values():
            self.effort -= 1
            if found > 8 or self.effort < 0:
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


def _unnamed(gain: Gain) -> list[str]:
    """A field that no rule speaks of, if one is found. That is judged like no field at all."""
    groups = [group for answer in gain.region.answers().values() for group in answer.field_rules]
    fields = [rule.pattern.field for group in groups for rule in group if rule.pattern.field]
    return [] if any(segment_covers(field, "other") for field in fields) else ["other"]


def _of_routes(old: Policy, new: Policy) -> Iterator[Change]:
    """With no app to look at, any change to the table may open a route, unless it plainly does not."""
    before, after = (
        {_shape(entry): entry for entry in engine_of(policy).model.routes.entries} for policy in (old, new)
    )
    for shape in {**before, **after}:
        was, now = before.get(shape), after.get(shape)
        if was and now and (_demand(was), _kinds(was)) == (_demand(now), _kinds(now)):
            continue
        spelling = f" at {was.text}" if was and now and _kinds(was) != _kinds(now) else ""
        what = f"callers: was {describe(was and was.mark)}{spelling}, now {describe(now and now.mark)}"
        stricter = was and now and _only_tightens(was, now, engine_of(old).model.routes.methods)
        if was and was.mark is AUTHENTICATED and now and isinstance(now.mark, Requirement):
            stricter = stricter and not engine_of(new).model.anonymous_roles  # a rule may let visitors in
        yield Change(f"route {(now or before[shape]).text}", not stricter, what)
    methods = engine_of(old).model.routes.methods, engine_of(new).model.routes.methods
    for method in {**methods[0], **methods[1]}:
        if methods[0].get(method) != methods[1].get(method):
            what = f"callers: was {methods[0].get(method, 'refused')}, now {methods[1].get(method, 'refused')}"
            yield Change(f"method {method}", method in methods[1], what)


def _shape(entry: Entry) -> object:
    return entry.method, tuple(part if isinstance(part, str) else part.kind == "path" for part in entry.segments)


def _only_tightens(was: Entry, now: Entry, methods: Container[str]) -> bool:
    if any(old in CANONICAL and old != new for old, new in zip(_kinds(was), _kinds(now), strict=True)):
        return False
    if _demand(was) == _demand(now):
        return True
    # An open route refuses the methods that have no action, and a requirement can give them one.
    mark = now.mark
    named = isinstance(mark, Requirement) and (mark.action or any(each not in methods for each in mark.actions))
    if named and (now.method or "") not in methods:
        return False
    return _STRICTNESS.get(was.mark, 2) < _STRICTNESS.get(mark, 2)


def _kinds(entry: Entry) -> list[str]:
    return [part.kind for part in entry.segments if isinstance(part, Parameter)]


def _demand(entry: Entry) -> object:
    """What an entry asks, whatever its parameters are called."""
    if not isinstance(entry.mark, Requirement):
        return entry.mark
    parameters = [part for part in entry.segments if not isinstance(part, str)]
    places = {part.name: f"{{{number}}}" for number, part in enumerate(parameters)}
    return _parts(entry.mark, places)


def describe(mark: Mark | None) -> str:
    if not isinstance(mark, Requirement):
        return mark.value if mark else "unlisted"
    return ", ".join(f"{name} {text}" for name, text in _parts(mark).items() if text)


def _parts(mark: Requirement, names: dict[str, str] | None = None) -> dict[str, object]:
    parts: dict[str, Any] = {"target": mark.target, "tenant": mark.tenant, "scope": mark.scope}
    texts = {name: part.fill(names) if names else part.text for name, part in parts.items() if part}
    action = mark.action or dict(sorted(mark.actions.items()))
    return texts | {"action": action, "fields": mark.fields, "deferred": mark.deferred}
