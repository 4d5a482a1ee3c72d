"""The policy that a role file and the stored entries make together. It never changes: an update gives a new one."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property

from ...errors import Problem
from ...facade import Policy
from ...policy.model import NO_TENANT, Model, Tenant
from ...rolefile.compiler import compile_documents
from ...rolefile.nodes import Node
from . import homes
from .database import Update
from .document import Draft, as_nodes, find
from .entries import Key, without_secret
from .homes import LOCKED_OUT, PLACE, Home, Users, is_owner
from .layering import File, Shared, place_of
from .lookups import Lookups
from .snapshot import EMPTY, NOTHING, Part, Snapshot

Scope = frozenset[str] | None  # the tenants that an overlay has, or None for all

_STINT = 0.002  # seconds of compiling, after which others get a turn. Under gevent they would otherwise get none


class Overlay:
    """Each tenant is compiled by itself, and a later overlay shares those that have not changed."""

    def __init__(
        self,
        shared: Shared,
        entries: Snapshot,
        scope: Scope,
        changed: Mapping[str, Home],
        base: "Overlay | None" = None,
        lookups: Lookups | None = None,
    ) -> None:
        """It has the homes of `base`, which has the same `shared` and scope, but for those that have `changed`.

        With `lookups` it serves the checks of one change, and is never put in force.
        """
        self.shared, self.entries, self.scope, self.lookups = shared, entries, scope, lookups
        self.file, self.position = shared.file, entries.position
        self.only_users: list[Key] | None = None  # the changed users, if `updated` made it and nothing else changed
        listed = shared.model.tenants
        self.by_name: dict[str, Home] = {**base.by_name, **changed} if base else dict(changed)
        self.tenants: dict[str | None, Tenant]
        if base:
            self.tenants = base.tenants.copy()
        else:
            self.tenants = dict(listed) if scope is None else {name: listed[name] for name in scope if name in listed}
        for name, home in changed.items():
            if home.tenant is None:
                self.tenants.pop(name, None)
            elif name:
                self.tenants[name] = home.tenant
        candidates = {**base.troubled, **changed} if base else changed
        self.troubled: dict[str, Home] = {
            name: home for name, home in candidates.items() if home.conflicts
        }  # with conflicts
        self.conflicts = dict(shared.conflicts)
        for home in self.troubled.values():
            self.conflicts |= home.conflicts
        self.model = self._model()
        self.policy = Policy(self.model, _Documents(self).whole)

    def _model(self) -> Model:
        model, troubled = self.shared.model, self.troubled.values()
        top = self.by_name.get("")
        model = replace(model, tenants=self.tenants, unlisted=(top and top.tenant) or model.unlisted)
        if any(home.layer.has_lock for home in troubled):
            model = replace(model, roles={**model.roles, self.shared.lock.key: self.shared.lock})
        orphans = {name: LOCKED_OUT for home in troubled for name in home.orphans}
        if not orphans:
            return model
        # Stored users whose tenant is missing could otherwise sign in as unlisted, with no restriction.
        unlisted = model.unlisted and replace(model.unlisted, users={**orphans, **model.unlisted.users})
        if anywhere := {name: LOCKED_OUT for name in orphans if Key("", "users", name) in self.conflicts}:
            tenants = {name: replace(home, users={**anywhere, **home.users}) for name, home in model.tenants.items()}
            model = replace(model, tenants=tenants)
        return replace(model, unlisted=unlisted)

    @classmethod
    def of(cls, file: File, entries: Snapshot) -> "Overlay":
        return cls(Shared(file, entries.part(None)), NOTHING, None, {}).laid(entries)

    @property
    def is_outdated(self) -> bool:
        return any(home.is_outdated for home in self.troubled.values())

    def hurried(self) -> AbstractContextManager[None]:
        """In this context, looking up roles that would take long to compile raises OutOfTime."""
        return self.lookups.hurried() if self.lookups else nullcontext()

    def only(self, tenants: Collection[str]) -> "Overlay":
        """All that decides about these tenants, at their cost alone. Any other tenant looks unlisted in it."""
        scope = frozenset([*tenants, "", *(name for name, home in self.troubled.items() if home.orphans)])
        kept = {name: self.by_name[name] for name in scope if name in self.by_name}
        return Overlay(self.shared, self.entries.only(scope), scope, kept, lookups=self.lookups)

    def unlike(self, entries: Snapshot) -> set[str]:
        """The tenants that have to be laid again to match `entries`."""
        outdated = (name for name, home in self.troubled.items() if home.is_outdated)
        return self.entries.tenants_unlike(entries).union(outdated)

    def laid(
        self,
        entries: Snapshot,
        file: File | None = None,
        like: Sequence["Overlay"] = (),
        lookups: Lookups | None = None,
    ) -> "Overlay":
        """The overlay of other entries, in the same scope. What this one or one `like` it has is not compiled again.

        With `lookups`, or if this one has them, a role is compiled only when it is looked up. That needs a scope.
        """
        entries, file, lookups = entries.only(self.scope), file or self.file, lookups or self.lookups
        part, known = entries.part(None), [each for each in (self, *like) if each.lookups in (None, lookups)]
        shared = next((each.shared for each in known if each.shared.is_made_of(file, part)), None)
        shared = shared or (lookups.shared(self.shared, file, part) if lookups else Shared(file, part))
        alike = (each for each in known if each.shared is shared and each.scope == self.scope)
        base = next((each for each in alike if each.lookups is lookups), None)
        donors = [
            (each, set() if lookups or each.shared is shared else shared.altered_since(each.shared)) for each in known
        ]
        names = base.unlike(entries) if base else entries.tenants_unlike(NOTHING)
        if lookups and not base:  # a tenant with nothing stored may get a role that was looked for
            names.update(self.scope or ())
        changed, rested = {}, time.monotonic()
        for name in sorted(names):
            earlier = [
                (each.shared, home)
                for each, altered in donors
                if altered is not None and (home := each.by_name.get(name))
                if lookups or each.shared is shared or home.stands(shared, altered)
            ]
            if lookups:
                changed[name] = lookups.home(shared, name, entries.part(name), earlier)
            else:
                changed[name] = homes.compiled(shared, name, entries.part(name), [home for _, home in earlier])
            if time.monotonic() - rested > _STINT:
                time.sleep(0)
                rested = time.monotonic()
        return Overlay(shared, entries, self.scope, changed, base, lookups)

    def advanced(self, entries: Snapshot, file: File, like: Sequence["Overlay"] = ()) -> "Overlay":
        """As near to `entries` as it can get without compiling a role. Only then are its `entries` those very ones.

        A tenant that has to be compiled stays at the latest version that is at hand, with the revocations made since.
        """
        part = entries.part(None)

        def nearness(each: Overlay) -> tuple[bool, bool, int]:
            is_alike = each.shared.is_made_of(file, part)
            return is_alike, each.file is file, 0 if is_alike else each.entries.part(None).revision

        base = max((each for each in (self, *like) if each.scope is None), key=nearness)
        shared, is_current = base.shared, base.shared.is_made_of(file, part)
        donors = [each for each in (self, *like) if each.shared is shared]
        changed: dict[str, Home] = {}
        behind: dict[str | None, Part] = {} if is_current else {None: base.entries.part(None)}
        for name in base.unlike(entries):
            wanted, earlier = entries.part(name), [each.by_name[name] for each in donors if name in each.by_name]
            home = homes.compiled_quickly(shared, name, wanted, earlier) if is_current else None
            if home is None:
                newest = max(earlier, key=lambda each: each.part.revision, default=None)
                home = homes.revoked(shared, name, wanted, newest, self.entries.part(name))
                behind[name] = home.part
            changed[name] = home
        if behind:
            position = max((each.position for each in donors if each.scope is None), key=lambda each: each.revision)
            entries = Snapshot(position, {**entries.parts, **behind})
        return Overlay(shared, entries, None, changed, base)

    def updated(self, update: Update, like: Sequence["Overlay"] = ()) -> "Overlay":
        after = self.laid(self.entries.updated(update), like=like)
        contested = {key.name for key in self.conflicts if key.collection == "users"}  # one may lock out namesakes
        if all(
            key.collection == "users"
            and key.name not in contested
            and key not in after.conflicts
            and (home := self.home(key)) is not None
            and is_owner(home.users.get(key.name)) == is_owner((after.home(key) or home).users.get(key.name))
            for key in update.entries
        ):
            after.only_users = list(update.entries)
        return after

    def is_read_only(self, key: Key, *, deleting: bool) -> bool:
        """An entry of the role file cannot be changed, but a stored entry of the same name can be deleted."""
        return self.file.has(key) and not (deleting and key in self.entries)

    def home(self, key: Key) -> Tenant | None:
        """Where a user's entry belongs."""
        model = self.model
        return model.tenants.get(key.tenant) if model.has_tenants else None if key.tenant else model.unlisted

    def homes(self) -> Iterator[tuple[str, Tenant]]:
        return _tenants_of(self.model)

    def body(self, key: Key) -> object:
        """A stored entry as it was written, or None."""
        stored = self.entries.get(key)
        return stored.body if stored else None

    def warnings(self, key: Key) -> list[str]:
        """What the loader says of a stored entry that is in force."""
        if key.collection == "users" and (tenant := self.home(key)):
            users = Users(self.shared, self.by_name[key.tenant].layer)
            users.read(key, self.entries[key], tenant)
            return [problem.message for problem in users.reader.warnings]
        return [problem.message for problem in self._warnings if problem.file == place_of(key)]

    @cached_property
    def _warnings(self) -> list[Problem]:
        """Some are about how tenants and shared entries fit together, so all are compiled again as one."""
        return compile_documents([_Documents(self).definitions()]).warnings

    def document(self, *, secrets: bool) -> Node:
        """The whole policy as one role file, conflicts' locks included."""
        return _Documents(self).with_users(secrets=secrets)


class _Documents:
    """An overlay as a role file. Its policy keeps this in place of the overlay, so that both are freed at once."""

    def __init__(self, overlay: Overlay) -> None:
        self._shared, self._model, self._homes = overlay.shared, overlay.model, overlay.by_name

    def whole(self) -> list[Node]:
        return [self.with_users(secrets=True)]

    def definitions(self) -> Node:
        def written_at(name: str) -> int:
            own = self._homes[name].part.definitions.get(Key("", "tenants", name))
            return own.revision if own else 0

        draft = self._shared.document()
        for name in sorted(self._homes, key=written_at):
            self._shared.set_tenant(draft, self._homes[name].part, self._homes[name].layer)
        return draft.root

    def with_users(self, *, secrets: bool) -> Node:
        draft = Draft(self.definitions())
        for name, tenant in _tenants_of(self._model):
            home = self._homes.get(name) or homes.compiled(self._shared, name, EMPTY, ())
            users = Users(self._shared, home.layer)
            for id, user in tenant.users.items():
                key = Key(name, "users", id)
                if user is LOCKED_OUT:
                    body: object = {"enabled": False}
                elif written := find(self._shared.file.document, key.path):
                    body = written.to_data()
                else:
                    body = users.without_leftovers(key, home.part.users[key], tenant).body
                draft.set(key.path, as_nodes(body if secrets else without_secret(key, body), PLACE))
        return draft.root


def _tenants_of(model: Model) -> Iterator[tuple[str, Tenant]]:
    if not model.has_tenants:
        yield "", model.unlisted or NO_TENANT
    yield from ((name or "", home) for name, home in model.tenants.items())
