"""Tenants that have the same ceiling are checked once, so that a plan can be edited however many have it."""

from collections.abc import Callable, Iterable

from ...analysis.kinds.holders import Holder
from .authority import Authority


class AlikeTenants:
    """Remembers which kinds of holder have passed one check. A holder here is an owner, or has only default roles."""

    def __init__(self, author: Authority, check: Callable[..., Iterable[object]]) -> None:
        """`check` takes the holders, and gives what it finds wrong."""
        self._own, self._check = author.subject.tenant, check
        self._passed: dict[object, bool] = {}

    def have_passed(self, *holders: Holder) -> bool:
        return self._passed.get(self._kind(holders), False)

    def pass_in_any(self, *holders: Holder) -> bool:
        """Whether they pass whatever `{tenant}` and `{subject}` stand for. If not, they may yet pass as themselves."""
        if (kind := self._kind(holders)) is None:
            return False
        if kind not in self._passed:
            nameless = (
                Holder(each.engine, each.who._replace(id=None, unlisted=True), each.user, each.at) for each in holders
            )
            self._passed[kind] = not any(self._check(*nameless))
        return self._passed[kind]

    def _kind(self, holders: Iterable[Holder]) -> object:
        """All but their names that a check can depend on. None if a tenant's own roles or groups may count."""
        kind = []
        for each in holders:
            who, home, user = each.who, each.home, each.user
            if home is None or home.ceiling is None or who.tenant in (None, self._own) or who.groups or each.ends:
                return None
            if not home.roles.keys().isdisjoint(each.model.roles.keys()) or ((user or who.roles) and not each.is_owner):
                return None
            kind.append((home.ceiling, home.master, each.is_owner, user and (user.enabled, user.filter)))
        return tuple(kind)
