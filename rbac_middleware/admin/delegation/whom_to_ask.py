"""Tells an author whose change was refused who could make it.

A user or role is named only if the change passes the checks for it, and the author may read its entry.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from ...analysis.kinds.holders import unused_name
from ...policy.model import NO_TENANT, OWNER
from ...policy.subject import Subject
from ...policy.targets import quoted
from ..store.entries import Key
from .authority import AdminError, Authority
from .lasting_admins import administers

_MOST_NAMED = 2  # users, and as many roles
_MOST_TRIED = 12
_SECONDS = 2  # after which no more are tried

_UNKNOWN = "Ask an administrator who has that access{}, or whoever can run `rbac admin`."


def whom_to_ask(author: Authority, attempt: Callable[[Authority], None]) -> str:
    """A sentence of advice. `attempt` raises AdminError if the given caller would be refused too."""
    model, tenant = author.engine.model, author.subject.tenant
    home, place = model.tenant_of(tenant) or NO_TENANT, author.own_key.tenant
    stranger, deadline = unused_name("someone", home.users), time.monotonic() + _SECONDS

    def passing(candidates: Iterable[tuple[str, Subject]]) -> Iterator[str]:
        for name, subject in islice(candidates, _MOST_TRIED):
            if time.monotonic() > deadline:
                return
            try:
                attempt(Authority(author.engine, subject, author.ip, author.at))
            except AdminError:
                continue
            yield quoted(name)

    names = (name for name in {**model.roles, **home.roles} if model.can_be_held(home, name))
    holders = {name: Subject(stranger, [name], tenant=tenant) for name in names}
    administering = {name: subject for name, subject in holders.items() if administers(author.engine.roles_of(subject))}
    roles = (
        (name, subject)
        for name, subject in administering.items()
        if name == OWNER or author.decide("read", Key(place, "roles", name), ["permissions"])
    )
    users = (
        (name, Subject(name, tenant=tenant))
        for name, user in home.users.items()
        if user.enabled
        and name != author.subject.id
        and any(each.name in administering for each in user.holdings_at(author.at))
        and author.decide("read", Key(place, "users", name), ["roles"])
    )
    by_role, by_name = (" or ".join(islice(passing(each), _MOST_NAMED)) for each in (roles, users))
    if able := ", or ".join(filter(None, [by_name, by_role and f"someone else who holds {by_role}"])):
        return f"Ask {able}."
    return _UNKNOWN.format(", perhaps in the master tenant" if model.has_tenants and not author.sees_all else "")
