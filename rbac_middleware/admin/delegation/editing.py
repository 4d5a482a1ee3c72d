"""Checks a change, and writes it to the store unless something that the checks relied on has changed meanwhile."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from sqlalchemy import Connection

from ...analysis.kinds.steps import TooComplex, budgeted
from ...facade import engine_of
from ...guard.checkpoint.checkpoint import Checkpoint
from ...guard.request.state import RequestState
from ...guard.startup.routes import Route
from ...policy.subject import Subject
from ...policy.targets import MAX_LENGTH, printable, quoted
from ...rolefile.nodes import Node
from ...rolefile.reader import Reader
from ..store.database import numbered
from ..store.entries import Changes, Key, fields_of
from ..store.homes import SECOND_OWNER
from ..store.lookups import NotCompiled, OutOfTime
from ..store.overlay import Overlay
from ..store.snapshot import part_of
from ..store.stored import Proposed, StoredPolicy
from .authority import TOO_COMPLEX, AdminError, Authority
from .bystanders import Bystanders
from .checks import Checks
from .reach import tenants_reached
from .whom_to_ask import whom_to_ask

_QUICK_STEPS = 20_000
_MOST_SHOWN = 100
_LONGEST_NAME = MAX_LENGTH // 8

Propose = Callable[[Connection, Overlay, Authority], Changes]


def validated(
    before: Overlay, changes: Changes, author: Authority | None = None, like: Sequence[Overlay] = ()
) -> Overlay:
    """The policy with the changes, which must bring no conflict. Raises AdminError, naming what `author` may read."""
    for key, body in changes.items():
        if before.is_read_only(key, deleting=body is None):
            raise AdminError(
                409, "read_only", f"{quoted(str(key))} is built in or in the role file, so it cannot be changed here."
            )
        if body is not None:
            _check_name(key)
            _check_lock(before, key, body)
    after = before.updated(numbered(before.position, changes), like)
    fresh = {
        key: messages for key, messages in after.conflicts.items() if key in changes or key not in before.conflicts
    }
    if not fresh:
        return after
    own = {key: messages for key, messages in fresh.items() if key in changes}
    if [SECOND_OWNER] in own.values():
        raise AdminError(409, "second_owner", "There is an owner already, and there can be only one.")
    shown = own or dict(
        islice(
            ((key, each) for key, each in fresh.items() if not author or author.decide("read", key, [])), _MOST_SHOWN
        )
    )
    if not own and None in changes.values():
        users = (f"it is used by {printable(str(key))}" for key in shown)
        raise AdminError(409, "in_use", "It is in use, so it cannot be deleted.", users)
    problems = (f"{printable(str(key))}: {message}" for key, messages in shown.items() for message in messages)
    raise AdminError(422, "invalid_entry", "The policy would not load with this change.", problems)


def _check_name(key: Key) -> None:
    reader = Reader()
    if reader.name(Node(key.name, ""), "the name") != key.name or len(key.name) > _LONGEST_NAME:
        problems = [problem.message for problem in reader.errors]
        advice = f"use at most {_LONGEST_NAME} characters, with no space at either end"
        raise AdminError(422, "invalid_entry", "That name cannot be used.", problems or [advice])
    if (key.collection == "tenants" and any(each in key.name for each in "/\\")) or key.tenant == "*":
        raise AdminError(
            422, "invalid_entry", "That name cannot be used for a tenant.", ['use no slash, and put nothing under "*"']
        )


def _check_lock(before: Overlay, key: Key, body: object) -> None:
    shared = before.model.roles.get(key.name) if key.tenant and key.collection == "roles" else None
    if shared and shared.ceiling_only:
        raise AdminError(409, "locked", f"The name {quoted(key.name)} is taken: choose another.")
    if shared and (
        shared.built_in or (shared.locked and not (shared.unlocked and fields_of(key, body).keys() <= {"overrides"}))
    ):
        paths = ", ".join(map(str, shared.unlocked))
        rest = f"set only overrides, at or beneath {paths}" if paths else "not replace it"
        raise AdminError(
            409, "locked", f"{quoted(key.name)} is {'built in' if shared.built_in else 'locked'}: a tenant may {rest}."
        )


class Proposal(NamedTuple):
    """A change that would load."""

    before: Overlay
    after: Overlay
    changes: Changes


@dataclass
class Edit:
    """One request's change."""

    checkpoint: Checkpoint
    store: StoredPolicy
    state: RequestState
    subject: Subject
    at: datetime
    preview: bool
    routes: Callable[[], Sequence[Route]]  # the app's, where its adapter can see them
    sent: Mapping[Key, Collection[str]] = field(default_factory=dict)
    proposal: Proposal | None = None  # None if nothing would change
    _passed: Proposal | None = None  # the latest that passed the checks
    _lists_users: bool = False  # the checks went through the users, so none of them may change meanwhile

    @property
    def changes(self) -> Changes:
        return self.proposal.changes if self.proposal else {}

    def authority(self, overlay: Overlay) -> Authority:
        return Authority(engine_of(overlay.policy), self.subject, self.state.request.ip, self.at)

    def commit(
        self,
        propose: Propose,
        note: str | None = None,
        *,
        within: str | None = None,
        only_users: bool = False,
        is_password: bool = False,
    ) -> Overlay:
        """`propose` gives the new bodies, and may be called again. For a password it must check the caller's right.

        `within` is the tenant of every changed entry, or "" for users in no tenant. `propose` and the result then have
        only that tenant and the caller's. With `only_users`, it changes nothing else there, and so need not wait for
        roles to compile.
        """

        def checked(connection: Connection, before: Overlay, steps: int | None = None) -> Proposed | None:
            self.proposal, author = None, self.authority(before)
            changes = propose(connection, before, author)
            assert within is None or all(part_of(key) == within for key in changes)
            for key, body in {} if is_password else changes.items():
                author.require_change(key, before.body(key), body, self.sent.get(key, ()))
            changes = {key: body for key, body in changes.items() if differs(before, key, body)}
            if not changes:
                return None
            if not author.sees_all and (excess := self.store.quotas.too_much_at_once(before, changes)):
                advice = "change less at a time. To go far back, restore a later revision first"
                raise AdminError(422, "too_complex", excess, [advice])
            if excess := self.store.quotas.exceeded(before, changes):
                advice = "delete what is no longer needed, or ask whoever runs this service for a larger quota"
                raise AdminError(409, "over_quota", excess, [advice])
            after = validated(before, changes, author, [self._passed.after] if self._passed else ())
            self.proposal = Proposal(before, after, changes)
            checks = self._checks(connection, self._not_yet_passed(self.proposal, author))
            is_quick = checks.only_revokes and len(changes) == 1
            if steps is not None and not is_quick:
                return None
            with budgeted(steps):
                checks.run(author)
            self._passed, self._lists_users = self.proposal, self._lists_users or checks.lists_users
            is_bystander = Bystanders(before, after, changes, author).has
            ignores = None if self._lists_users else is_bystander
            return None if self.preview else Proposed(changes, after, ignores, quickly if is_quick else None)

        def quickly(connection: Connection, before: Overlay) -> Proposed | None:
            """Without this, users who keep editing their own entries could put off being disabled."""
            try:
                return checked(connection, before, _QUICK_STEPS)
            except TooComplex:
                return None

        caller = self.authority(self.store.current)
        tenants = None if within is None else [within, self.subject.tenant or ""]
        try:
            after = self.store.commit(caller.signature(note), checked, tenants, only_users=only_users)
        except AdminError as error:
            if self.proposal is not None and error.reason in ("escalation", "lock_out"):
                with self.proposal.before.hurried(), suppress(NotCompiled, OutOfTime):  # it is only advice
                    error.detail += " " + self._whom_to_ask(self.proposal, is_password)
            raise
        if self.changes and not self.preview:
            kind = "change_password" if is_password else "policy_change"
            keys = ", ".join(map(str, islice(self.changes, _MOST_SHOWN)))
            self.checkpoint.audit.record(kind, self.state, detail=f"revision {after.position.revision}: {keys}")
        return after

    def _not_yet_passed(self, proposal: Proposal, author: Authority) -> Proposal:
        """A shared change is checked for the tenants that it reaches.

        On a later try it is checked only for those that have changed since, or it might never get through.
        """
        before, after, changes = proposal
        if any(part_of(key) is not None for key in changes):
            return proposal
        passed, own = self._passed, author.own_key.tenant
        tenants = None
        if passed and passed.before.shared is before.shared and repr(passed.changes) == repr(changes):
            tenants = before.entries.tenants_unlike(passed.before.entries)
        if tenants is None or own in tenants or "" in tenants:
            tenants = tenants_reached(before, after, changes)
        if tenants is None:
            return proposal
        return Proposal(before.only([own, *tenants]), after.only([own, *tenants]), changes)

    def _checks(self, connection: Connection, proposal: Proposal) -> Checks:
        return Checks(
            connection, self.store.sign_ins, *proposal, self.store.passwords, self.checkpoint.sign_in.may_bring_names
        )

    def _whom_to_ask(self, proposal: Proposal, is_password: bool) -> str:
        def attempt(other: Authority) -> None:
            for key, body in proposal.changes.items():
                if is_password:
                    other.require_password(key)
                else:
                    other.require_change(key, proposal.before.body(key), body)
            try:
                self._checks(connection, proposal).run(other)
            except TooComplex:
                raise AdminError(*TOO_COMPLEX) from None

        with self.store.database.engine.connect() as connection, budgeted():
            return whom_to_ask(self.authority(proposal.before), attempt)


def differs(overlay: Overlay, key: Key, body: object) -> bool:
    stored = overlay.entries.get(key)
    if stored is None:
        return body is not None or overlay.file.has(key)
    return body is None or stored.text != json.dumps(body) or key in overlay.conflicts
