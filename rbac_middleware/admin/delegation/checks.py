"""The safety checks of a valid change: no escalation, no lock-out, and nothing taken from an owner."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice

from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from ...identity.passwords import Passwords, system_groups
from ...policy.model import OWNER
from ...policy.targets import printable
from ..store import postgresql
from ..store.entries import SECRET, Changes, Key, fields_of, given_terms
from ..store.overlay import Overlay
from ..store.revocations import is_revocation
from ..store.sign_ins import Names, SignIns
from . import escalation, lasting_admins, owners
from .authority import AdminError, Authority
from .impact import impact_of
from .reenabling import before_disabling

_MOST_SAID = 20
_PATIENCE = 0.3  # seconds for which a revocation waits for the table of sign-ins
_MOST_HOLDERS = 1000
_MOST_WORK = 10_000  # a user's roles, times the different ends that lie ahead of it


@dataclass
class Checks:
    """One change, which can be checked for any author."""

    connection: Connection
    sign_ins: SignIns
    before: Overlay
    after: Overlay
    changes: Changes
    passwords: Sequence[Passwords]
    may_bring_names: bool  # some identity source can give a subject roles or groups
    lists_users: bool = False  # afterwards, whether the verdict rests on the entries of users who are not changed
    _unread: OperationalError | None = None  # why the sign-ins could not be read

    def run(self, author: Authority) -> None:
        """Raises AdminError."""
        changes_groups = any(key.collection == "groups" for key in self.changes)
        self.lists_users = lasting_admins.is_at_stake(self.before, self.after, author) or (
            changes_groups and self.before.model.lock_group_roles
        )
        self._refuse_too_many_ends(author)
        if not self.only_revokes:
            self._refuse_escalation(author)
        self._refuse_lock_out(author)
        self._protect_owners(author)
        self._keep_administrators(author)

    @cached_property
    def only_revokes(self) -> bool:
        before = self.before
        return self.after.only_users is not None and all(
            (home := before.home(key)) and is_revocation(before.model, home, key, before.body(key), body)
            for key, body in self.changes.items()
        )

    def _refuse_too_many_ends(self, author: Authority) -> None:
        """Limits the work of the other checks, which go over all of a user's roles again for each end date."""

        def work(overlay: Overlay, key: Key) -> int:
            terms = [term for term in given_terms(key, overlay.body(key)) if not term.has_ended(author.at)]
            return len(terms) * len({term.until for term in terms if term.until})

        for key in self.changes:
            if work(self.after, key) > max(_MOST_WORK, work(self.before, key)):
                advice = (
                    "the number of its roles, times the number of different end dates, may be at most "
                    f"{_MOST_WORK:,}. Give more of them the same end date"
                )
                raise AdminError(
                    422, "invalid_entry", "A user has too many end dates.", [f"{printable(str(key))}: {advice}"]
                )

    def _refuse_escalation(self, author: Authority) -> None:
        before, after = self.before, self.after
        earlier = before_disabling(self.connection, self.sign_ins, before, self.changes, author)
        self.lists_users |= earlier is not before
        found = self._excess_access(earlier, after, author)
        for key, body in self.changes.items():
            old, new = fields_of(key, before.body(key)), fields_of(key, body)
            # Whoever sets a user's password or `dn` can sign in as that user. Even one's own first password is checked,
            # since signing in with it would drop any denies that come with one's token.
            is_own = key == author.own_key
            ways = ("dn",) if is_own and SECRET in old else ("dn", SECRET)
            if key.collection == "users" and body is not None and any(old.get(way) != new.get(way) for way in ways):
                seen = [] if is_own else self.sign_ins.of_user(self.connection, key.tenant, key.name)
                found += _first_few(
                    escalation.gained_by_signing_in_as(after, key, [((), self._os_groups(after, key)), *seen], author)
                )
        if found:
            raise AdminError(403, "escalation", f"This would give access that you lack: {found[0]}.", found)

    def _excess_access(self, old: Overlay, new: Overlay, author: Authority) -> list[str]:
        """The access that the change gives and the author lacks.

        The first pass assumes that a role may be held with any other. If that finds something, and all the holders can
        be listed, a second pass looks only at the roles that each of them really has.
        """
        only_users = self.after.only_users
        compare = partial(escalation.excess_access, old, new, only_users, author, partial(self._sign_ins_of, new))
        found = _first_few(compare())
        # With a conflict the list would be incomplete: an entry in conflict may hold the role, and may come back.
        if found and not self.may_bring_names and (only_users is not None or not self.before.conflicts):
            self.lists_users |= only_users is None
            impact = impact_of(old, new, only_users)
            holders = list(
                islice(impact.everyone() if impact.has_groups else impact.users(author.at), _MOST_HOLDERS + 1)
            )
            if len(holders) <= _MOST_HOLDERS:
                return _first_few(compare(holders))
        return found

    def _sign_ins_of(self, overlay: Overlay, key: Key) -> Sequence[Names] | None:
        seen = self._brought_by(key)
        if not seen and self.may_bring_names:
            return None
        return [((), ()), ((), self._os_groups(overlay, key)), *seen]

    def _brought_by(self, key: Key) -> list[Names]:
        """A revocation does not wait for a locked table. It needs only to know whether the user is an owner."""
        if not self.only_revokes:
            return self.sign_ins.of_user(self.connection, key.tenant, key.name)
        if self._unread is None:
            try:
                with postgresql.waiting(self.connection, _PATIENCE):
                    return self.sign_ins.of_user(self.connection, key.tenant, key.name)
            except OperationalError as error:
                self.connection.rollback()
                self._unread = error
        return [((OWNER,), ())] if self.may_bring_names and self.sign_ins.may_be_owner(key.tenant, key.name) else []

    def _os_groups(self, overlay: Overlay, key: Key) -> tuple[str, ...]:
        user = overlay.model, key.tenant or None, key.name
        return tuple(name for source in self.passwords for name in system_groups(source, *user))

    def _protect_owners(self, author: Authority) -> None:
        if found := _first_few(
            owners.access_author_lacks(self.before, self.after, author, partial(self._sign_ins_of, self.before))
        ):
            if self._unread and not self.sign_ins.knows_owners:
                raise self._unread
            detail = "This takes access from the owner, so only someone with all of the owner's access can do it."
            raise AdminError(403, "escalation", detail, found)

    def _keep_administrators(self, author: Authority) -> None:
        if found := _first_few(lasting_admins.left_without_replacement(self.before, self.after, author)):
            detail = "Your own right to administer expires. Ask an administrator whose right does not to do this."
            raise AdminError(409, "lock_out", detail, found)

    def _refuse_lock_out(self, author: Authority) -> None:
        before, after = self.before, self.after
        if after.only_users is not None and author.own_key not in self.changes:
            return
        weakened = author.under(after.policy)
        old, new = (fields_of(author.own_key, each.body(author.own_key)) for each in (before, after))
        loses_sign_in = ("dn" in old or SECRET in old) and (
            old.get("dn") != new.get("dn") or (SECRET in old and SECRET not in new)
        )
        if (
            not loses_sign_in
            and weakened.sees_all == author.sees_all
            and not escalation.loses_anything(before, after, author)
        ):
            return
        try:
            for key, body in self.changes.items():
                weakened.require_change(key, body, before.body(key))
            problems = self._excess_access(after, before, weakened)
        except AdminError as error:
            problems = [error.detail]
        if loses_sign_in:
            problems.append("it changes or removes the way that you sign in")
        if problems:
            raise AdminError(409, "lock_out", "You could not undo this, so someone else has to do it.", problems)


def _first_few(found: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(islice(found, _MOST_SAID)))
