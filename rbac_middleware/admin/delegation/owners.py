"""Taking anything from an owner needs all of that owner's access."""

from collections.abc import Iterator
from functools import partial

from ...analysis.kinds.holders import Holder, Who
from ...analysis.kinds.steps import next_holder
from ...facade import engine_of
from ...policy.model import NO_TENANT, OWNER, Holding, Model, User
from ...policy.roles import parse_holding
from ...policy.source import BUILT_IN
from ...rolefile.holders import owners
from ..store.entries import Key, given_roles
from ..store.overlay import Overlay
from . import escalation
from .alike import AlikeTenants
from .authority import Authority
from .escalation import SignInsOf, key_of, who_is


def access_author_lacks(old: Overlay, new: Overlay, author: Authority, sign_ins_of: SignInsOf) -> Iterator[str]:
    """For each owner that the change takes from, the access that it has and the author lacks."""
    if old.model.products is None:
        return
    covered = AlikeTenants(author, partial(escalation.beyond_author, author=author))
    for owner in _weakened(old, new, sign_ins_of, author, covered):
        if not covered.pass_in_any(owner):
            yield from (f"the owner has {access}" for access in escalation.beyond_author(owner, author))


def _weakened(
    old: Overlay, new: Overlay, sign_ins_of: SignInsOf, author: Authority, covered: AlikeTenants
) -> Iterator[Holder]:
    before, after, at = engine_of(old.policy), engine_of(new.policy), author.at
    unharmed = AlikeTenants(author, lambda was, now: [_loses(was, now)])
    for who in dict.fromkeys(_candidates(old, new, sign_ins_of)):
        next_holder()
        if new.only_users is not None and not _names_owner(old, who):
            continue
        was = Holder(before, who, at=at)
        if was.is_owner and not covered.have_passed(was):
            now = Holder(after, who, at=at)
            if not unharmed.pass_in_any(was, now) and _loses(was, now):
                yield was
    for key in old.conflicts:  # an owner that is set aside is one again when the conflict ends
        body = old.body(key)
        if key.collection == "users" and Holding(OWNER) in given_roles(key, body) and new.body(key) != body:
            who = who_is(key) if old.home(key) else Who(id=key.name, shared=True)
            yield Holder(before, who, User(BUILT_IN, (Holding(OWNER),)))


def _entry(overlay: Overlay, who: Who) -> User | None:
    return (overlay.model.tenant_of(who.tenant) or NO_TENANT).users.get(who.id or "")


def _names_owner(overlay: Overlay, who: Who) -> bool:
    """Whether its entry or its sign-in has the owner's role. To find that out, no role has to be compiled."""
    entry = _entry(overlay, who)
    return Holding(OWNER) in (*(entry.holdings if entry else ()), *map(parse_holding, who.roles))


def _loses(was: Holder, now: Holder) -> bool:
    if was.home and was.home.master and not (now.home and now.home.master):
        return True
    return not now.is_owner or escalation.has_more(was, than=now)


def _candidates(old: Overlay, new: Overlay, sign_ins_of: SignInsOf) -> Iterator[Who]:
    """Everyone whom the change may affect and who may be an owner, by their entry or by their sign-in."""
    for affected in escalation.all_affected(old, new, new.only_users, derived=False):
        next_holder()
        if affected.kind == "user" and not affected.who.groups:
            yield affected.who
            entry = _entry(new, affected.who)
            if entry and (entry.filter or not entry.enabled):  # only these limit an owner role from a token
                yield from (affected.who._replace(roles=roles) for roles, _ in sign_ins_of(key_of(affected.who)) or ())
    if new.only_users is not None:
        return
    for tenant, home in old.homes():
        mapped = _locking_groups(new.model, tenant) - _locking_groups(old.model, tenant)
        for name in owners(home.users.items()):
            yield (who := who_is(Key(tenant, "users", name)))
            brought = sign_ins_of(key_of(who)) if mapped else ()
            groups = mapped if brought is None else mapped & {group for _, each in brought for group in each}
            yield from (who._replace(groups=(group,)) for group in sorted(groups))
        # If a token could bring the owner role, assume that the master tenant has such an owner.
        if home.master and sign_ins_of(Key(tenant, "users", "")) is None:
            yield Who(roles=(OWNER,), tenant=tenant)


def _locking_groups(model: Model, tenant: str) -> set[str]:
    """The groups whose roles take the place of those in their members' entries."""
    return {*model.groups, *model.tenants.get(tenant, NO_TENANT).groups} if model.lock_group_roles else set()
