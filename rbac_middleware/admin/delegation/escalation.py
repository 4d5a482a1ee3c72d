"""What a change would give to anyone that its author lacks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...analysis.compare.affected import Affected, AllAffected
from ...analysis.compare.dormant import CEILING, Awake, awakenings, woken
from ...analysis.compare.gains import Gain, gains
from ...analysis.compare.periods import periods
from ...analysis.kinds.holders import Holder, Who
from ...analysis.kinds.steps import next_holder
from ...facade import engine_of
from ...policy.addresses import to_text
from ...policy.engine import Engine
from ...policy.model import Model, User
from ...policy.source import BUILT_IN
from ..store.entries import Key
from ..store.overlay import Overlay
from ..store.sign_ins import Names
from .alike import AlikeTenants
from .authority import Authority
from .naming import name_of

# The roles and groups that a user may sign in with, or None if they could be any.
SignInsOf = Callable[[Key], Sequence[Names] | None]

_NO_ENTRY = User(BUILT_IN)


class _Excess(NamedTuple):
    """Some access that the caller lacks."""

    access: str
    is_certain: bool

    def gained_by(self, affected: str) -> str:
        return f"{affected} {'would' if self.is_certain else 'could'} gain {self.access}"


def all_affected(old: Overlay, new: Overlay, only_users: Sequence[Key] | None, *, derived: bool) -> Iterable[Affected]:
    if only_users is None:
        return AllAffected(engine_of(old.policy), engine_of(new.policy), derived=derived)
    return [Affected("user", key.name, who_is(key)) for key in only_users]


def who_is(key: Key) -> Who:
    return Who(id=key.name, tenant=key.tenant or None, shared=not key.tenant)


def key_of(who: Who) -> Key:
    return Key(who.tenant or "", "users", who.id or "")


def excess_access(
    old: Overlay,
    new: Overlay,
    only_users: Sequence[Key] | None,
    author: Authority,
    sign_ins_of: SignInsOf,
    holders: Sequence[Key] | None = None,
) -> Iterator[str]:
    """A sentence for each access that the change gives to someone and the author lacks.

    Pass `holders`, the list of all affected users, only if no sign-in can bring a role. Each of them is then judged
    with the roles that it has. Without the list, a role is judged beside any other that a token might add.
    """
    caller = caller_of(author)
    before, after = engine_of(old.policy), engine_of(new.policy)
    tenants = AlikeTenants(author, partial(_excess, caller=caller, past_ceiling=False))
    for affected in all_affected(old, new, only_users, derived=False):
        next_holder()
        was, now = (Holder(each, affected.who, at=author.at) for each in (before, after))
        if affected.kind == "tenant" and tenants.pass_in_any(was, now):
            continue
        if holders is not None and affected.kind != "tenant":
            found = iter(()) if affected.kind == "user" else _by_itself(was, now, caller)
        elif affected.kind != "user":
            # Others are judged as if their ceiling were lifted. For a tenant, the ceiling is the very thing given.
            found = _excess(was, now, caller, past_ceiling=affected.kind != "tenant")
        elif only_users is not None and _at_most_disables(was.user, now.user):
            continue
        else:
            found = _of_user(was, now, caller, sign_ins_of)
        yield from (each.gained_by(name_of(affected, old, new, author)) for each in found)
    for key in holders or ():
        next_holder()
        brought = sign_ins_of(key)
        assert brought is not None
        for roles, groups in dict.fromkeys(brought):
            who = who_is(key)._replace(roles=roles, groups=groups)
            was, now = (Holder(each, who, at=author.at) for each in (before, after))
            if only_users is None or not _at_most_disables(was.user, now.user):
                for each in _by_itself(was, now, caller):
                    yield each.gained_by(name_of(Affected("user", key.name, who), old, new, author))
    for name, tenant in new.model.tenants.items() if only_users is None else ():
        if tenant.master and not ((earlier := old.model.tenant_of(name)) and earlier.master):
            # A new master tenant gains access in all other tenants, where its subjects had none.
            who = Who(tenant=name)
            was = Holder(after, who, replace(_NO_ENTRY, enabled=False))
            found = _excess(was, Holder(after, who), caller, past_ceiling=False)
            yield from (each.gained_by(f"tenant {name}, in other tenants,") for each in found)


def _at_most_disables(old: User | None, new: User | None) -> bool:
    """Whether nothing changes, or the user is only disabled. That gives no access, so it needs no comparison."""
    old, new = old or _NO_ENTRY, new or _NO_ENTRY
    before, after = ([line.text for line in each.filter.lines] if each.filter else [] for each in (old, new))
    return list(old.terms()) == list(new.terms()) and before == after and (old.enabled or not new.enabled)


def _of_user(was: Holder, now: Holder, caller: Holder, sign_ins_of: SignInsOf) -> Iterator[_Excess]:
    """Enabling a user, or widening its filter, also gives back whatever its sign-in brings."""
    who, old, new = now.who, was.user or _NO_ENTRY, now.user or _NO_ENTRY
    brought = None if old.enabled and old.filter is None else sign_ins_of(key_of(who))
    if brought is None:
        yield from _excess(was, now, caller)
        return
    opened = Holder(was.engine, who, replace(old, enabled=new.enabled, filter=new.filter), was.at)
    yield from _excess(opened, now, caller)
    for roles, groups in dict.fromkeys(brought):
        subject = who._replace(roles=roles, groups=groups + who.groups)
        before, after = (Holder(each.engine, subject, at=each.at) for each in (was, now))
        yield from _excess(before, after, caller, alone=True)


def _by_itself(was: Holder, now: Holder, caller: Holder) -> Iterator[_Excess]:
    """Judges a holder with no other role. A write that still lacks its `read` counts, since that may be given later."""
    yield from _excess(was, now, caller, alone=True)
    if now.model.write_needs_read:
        was, now = (
            Holder(Engine(replace(each.model, write_needs_read=frozenset())), each.who, each.user, each.at)
            for each in (was, now)
        )
        yield from _excess(was, now, caller, alone=True)


def gained_by_signing_in_as(overlay: Overlay, key: Key, brought: Iterable[Names], author: Authority) -> Iterator[str]:
    """What the author would get by signing in as a user, even one that is disabled for now."""
    for roles, groups in dict.fromkeys(brought):
        user = Holder(engine_of(overlay.policy), who_is(key)._replace(roles=roles, groups=groups), at=author.at)
        for each in _excess(_nobody(user.model), user, caller_of(author), alone=True):
            yield each.gained_by(f"whoever signs in as {key.name}")


def beyond_author(holder: Holder, author: Authority) -> Iterator[str]:
    """The access that a holder has under its ceiling, even if it is dormant, and that the author lacks."""
    found = _excess(_nobody(holder.model), holder, caller_of(author), alone=True, past_ceiling=False)
    return (each.access for each in found)


def has_more(holder: Holder, *, than: Holder) -> bool:
    """Now, or once something dormant is enabled."""
    return any(_excess(than, holder, _nobody(holder.model), alone=True, past_ceiling=False))


def loses_anything(old: Overlay, new: Overlay, author: Authority) -> bool:
    who = Who.of(author.subject)
    was, now = (Holder(engine_of(each.policy), who, at=author.at) for each in (old, new))
    return any(gains(now, was, alone=True))


def caller_of(author: Authority) -> Holder:
    return Holder(author.engine, Who.of(author.subject), at=author.at)


def _nobody(model: Model) -> Holder:
    return Holder(Engine(replace(model, default_roles=())), Who(shared=True))


def _excess(
    was: Holder, now: Holder, caller: Holder, *, alone: bool = False, past_ceiling: bool = True
) -> Iterator[_Excess]:
    """What `now` has that neither `was` nor the caller has, at any time to come.

    Each period is taken by itself, since what is dormant changes when a role ends.
    """
    for period, (before, after, callers_access) in periods([was, now, caller]):
        for each in _excess_at_one_time(before, after, callers_access, alone, past_ceiling):
            yield each._replace(access=each.access + period.describe())


def _excess_at_one_time(was: Holder, now: Holder, caller: Holder, alone: bool, past_ceiling: bool) -> Iterator[_Excess]:
    """Looks at the policy as it is, and as it would be with disabled roles and other dormant things enabled."""
    told: set[str] = set()
    for in_old, in_new in awakenings(now, past_ceiling=past_ceiling):
        callers_access = woken(caller, _shared_with(caller, now, in_old))
        condition = f", once {' and '.join(map(str, sorted(in_new)))}" if in_new else ""
        for gain in gains(woken(was, in_old), woken(now, in_new), unless=callers_access, alone=alone):
            if (access := describe(gain, callers_access)) not in told:
                told.add(access)
                yield _Excess(access + condition, gain.alone and not gain.case.is_vague)


def _shared_with(caller: Holder, other: Holder, awake: Awake) -> Awake:
    """Which of `awake` also count for the caller: all if it is the same user, and the ceiling if they share one."""
    if caller.model.has_tenants and caller.who.tenant != other.who.tenant:
        return frozenset()
    return awake if caller.who.id == other.who.id else awake & {CEILING}


def describe(gain: Gain, caller: Holder) -> str:
    scope, address = gain.situation
    where = f" in the scope {'/'.join(scope)}" if scope else ""
    if address is not None or caller.filters():
        where += " from an unknown address" if address is None else f" from {to_text(address)}"
    return f"{', '.join(gain.actions)} on {gain.target}{where}{gain.case.describe()}"
