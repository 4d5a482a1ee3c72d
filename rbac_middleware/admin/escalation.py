"""What a change would give to anyone that its author lacks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from ..analysis.gains import Gain, gains
from ..analysis.holders import Holder, Who
from ..analysis.parties import Parties, Party
from ..policy.addresses import to_text
from ..policy.engine import Engine
from ..policy.model import User
from ..policy.source import BUILT_IN
from .authority import Authority
from .entries import Key
from .journal import Names
from .overlay import Overlay

# The roles and groups that a user may sign in with, or None if they could be any.
Evidence = Callable[[Key], Sequence[Names] | None]

_NO_ENTRY = User(BUILT_IN)


def parties(old: Overlay, new: Overlay, only_users: Sequence[Key] | None, *, derived: bool) -> Iterable[Party]:
    if only_users is None:
        return Parties(old.policy._engine, new.policy._engine, derived=derived)
    return [Party("user", key.name, who_is(key)) for key in only_users]


def who_is(key: Key) -> Who:
    return Who(id=key.name, tenant=key.tenant or None, shared=not key.tenant)


def uncovered(
    old: Overlay, new: Overlay, only_users: Sequence[Key] | None, author: Authority, evidence: Evidence
) -> Iterator[str]:
    caller = Holder(author.engine, Who.of(author.subject))
    before, after = old.policy._engine, new.policy._engine
    for party in parties(old, new, only_users, derived=False):
        was, now = Holder(before, party.who), Holder(after, party.who)
        found = _of_user(was, now, caller, evidence) if party.kind == "user" else gains(was, now, unless=caller)
        yield from (_describe(str(party), gain, caller) for gain in found)
    for name, tenant in new.model.tenants.items() if only_users is None else ():
        if tenant.master and not ((earlier := old.model.tenant_of(name)) and earlier.master):
            # In other tenants, its subjects start from nothing.
            who = Who(tenant=name)
            found = gains(Holder(after, who, replace(_NO_ENTRY, enabled=False)), Holder(after, who), unless=caller)
            yield from (_describe(f"tenant {name}, in other tenants,", gain, caller) for gain in found)


def _of_user(was: Holder, now: Holder, caller: Holder, evidence: Evidence) -> Iterator[Gain]:
    """Enabling a user, or widening its filter, also gives back whatever its sign-in brings."""
    who, old, new = now.who, was.user or _NO_ENTRY, now.user or _NO_ENTRY
    brought = None if old.enabled and old.filter is None else evidence(Key(who.tenant or "", "users", who.id or ""))
    if brought is None:
        yield from gains(was, now, unless=caller)
        return
    yield from gains(Holder(was.engine, who, replace(old, enabled=new.enabled, filter=new.filter)), now, unless=caller)
    for roles, groups in brought:
        subject = who._replace(roles=roles, groups=groups + who.groups)
        yield from gains(Holder(was.engine, subject), Holder(now.engine, subject), unless=caller, alone=True)


def taken_over(overlay: Overlay, key: Key, brought: Iterable[Names], author: Authority) -> Iterator[str]:
    """What the author would get by signing in as a user, even one that is disabled for now."""
    caller = Holder(author.engine, Who.of(author.subject))
    nobody = Holder(Engine(replace(overlay.model, default_roles=())), Who(shared=True))
    who, engine = who_is(key), overlay.policy._engine
    entry = replace(Holder(engine, who).user or _NO_ENTRY, enabled=True)
    for roles, groups in dict.fromkeys(brought):
        user = Holder(engine, who._replace(roles=roles, groups=groups), entry)
        user.is_locked_out = False
        for gain in gains(nobody, user, unless=caller, alone=True):
            yield _describe(f"whoever signs in as {key.name}", gain, caller)


def loses_anything(old: Overlay, new: Overlay, author: Authority) -> bool:
    who = Who.of(author.subject)
    return any(gains(Holder(new.policy._engine, who), Holder(old.policy._engine, who), alone=True))


def _describe(party: str, gain: Gain, caller: Holder) -> str:
    scope, address = gain.context
    where = f" in the scope {'/'.join(scope)}" if scope else ""
    if address is not None or caller.filters():
        where += " from an unknown address" if address is None else f" from {to_text(address)}"
    return f"{party} {'would' if gain.alone else 'could'} gain {', '.join(gain.actions)} on {gain.target}{where}"
