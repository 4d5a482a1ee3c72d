"""Stops a temporary administrator from leaving nobody in charge.

An author whose own role has an end date may take a right from a lasting administrator, whose role has none, only if
someone else keeps that right for good.
"""

from collections.abc import Iterator
from datetime import UTC, datetime

from ...analysis.compare.affected import Affected
from ...analysis.compare.gains import gains
from ...analysis.kinds.holders import Holder, Who
from ...analysis.kinds.steps import next_holder
from ...facade import engine_of
from ...policy.model import NO_TENANT
from ...policy.roles import CollectedRoles
from ...policy.targets import RESERVED
from ..store.entries import Key, given_roles
from ..store.overlay import Overlay
from .authority import Authority
from .escalation import caller_of, who_is
from .naming import name_of

_AFTER_EVERY_END = datetime.max.replace(tzinfo=UTC)


def is_at_stake(old: Overlay, new: Overlay, author: Authority) -> bool:
    """Whether the author has a role that ends, and the change may concern an administrator of its tenant."""
    if not caller_of(author).ends:
        return False
    own = (key for key in new.only_users or () if key.tenant == author.own_key.tenant)
    held = {
        who_is(key)._replace(id=None, roles=(each.name,)) for key in own for each in given_roles(key, old.body(key))
    }
    return new.only_users is None or any(administers(Holder(engine_of(old.policy), who).collected) for who in held)


def left_without_replacement(old: Overlay, new: Overlay, author: Authority) -> Iterator[str]:
    """The lasting administrators who lose a right that nobody else would have for good."""
    caller = caller_of(author)
    if not is_at_stake(old, new, author) or _covers(caller, caller.frozen(None)):
        return
    before, after = engine_of(old.policy), engine_of(new.policy)
    replacements = [caller.who, *(affected.who for affected in _lasting(new, author))]
    for affected in _lasting(old, author):
        next_holder()
        was = Holder(before, affected.who, at=_AFTER_EVERY_END)
        if not any(_covers(Holder(after, who, at=_AFTER_EVERY_END), was) for who in (affected.who, *replacements)):
            yield f"once your role expires, nobody could administer as {name_of(affected, old, new, author)} does"


def administers(collected: CollectedRoles | None) -> bool:
    books = collected.unscoped.books if collected else ()
    return any(rule.allow and rule.pattern.segments[0] == RESERVED for book in books for rule in book.rules)


def _covers(one: Holder, other: Holder) -> bool:
    """Whether `one` surely has all the access to `rbac` that `other` has."""
    paths = (gain.region.path for gain in gains(one, other, alone=True))
    return all(path and path[0].literal != RESERVED for path in paths)


def _lasting(overlay: Overlay, author: Authority) -> Iterator[Affected]:
    """The lasting administrators in the author's tenant. Of users with the same roles and filter, one is given."""
    model, engine, tenant = overlay.model, engine_of(overlay.policy), author.own_key.tenant
    home, place = (
        model.tenant_of(author.subject.tenant) or NO_TENANT,
        who_is(Key(tenant, "users", ""))._replace(id=None),
    )

    def is_administrator(who: Who) -> bool:
        return administers(Holder(engine, who).collected)

    for name in {**model.groups, **home.groups}:
        if is_administrator(who := place._replace(groups=(name,))):
            yield Affected("group", name, who)
    roles = {name for name in {**model.roles, **home.roles} if is_administrator(place._replace(roles=(name,)))}
    alike: dict[object, str] = {}
    for name, user in home.users.items():
        holdings = user.holdings_at(_AFTER_EVERY_END)
        if user.enabled and any(each.name in roles for each in holdings):
            alike.setdefault((holdings, user.filter), name)
    yield from (Affected("user", name, place._replace(id=name)) for name in alike.values())
