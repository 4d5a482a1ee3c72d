"""The policy that a role file and the stored entries make together. It never changes: an update gives a new one."""

import copy
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from ...facade import Policy
from ...policy import clock
from ...policy.model import NO_TENANT, OWNER, Holding, Model, Tenant, User
from ...policy.source import Source
from ...policy.targets import quoted
from ...rolefile.further import vocabulary_for
from ...rolefile.holders import VisibleRoles, owners, read_user
from ...rolefile.nodes import Node
from ...rolefile.reader import Reader
from .database import Position, Update
from .document import Draft, as_nodes, find
from .entries import Key, Stored, fields_of, given_terms, listed, references, term_of, without_secret
from .layering import TAKEN, Conflicts, File, Layered, depends_on, layer, place_of, restricts

SECOND_OWNER = "there is an owner already, and there can be only one"

_PLACE = "the store"
_LOCKED_OUT = User(Source("a conflict in the store"), enabled=False)


class Overlay:
    """Users are compiled one by one, apart from all else, so that changing one costs little however many there are."""

    def __init__(
        self, file: File, position: Position, entries: Mapping[Key, Stored], earlier: "Overlay | None" = None
    ) -> None:
        self.file, self.position, self.entries = file, position, entries
        # In order of writing, so that every worker lays them out alike, however it came by them.
        others = sorted((stored.revision, key) for key, stored in entries.items() if key.collection != "users")
        self._bodies = {key: entries[key].body for _, key in others}
        self._layered: Layered = layer(file, self._bodies)
        self.conflicts: Conflicts = dict(self._layered.conflicts)
        self.only_users: list[Key] | None = None  # the changed users, if nothing else changed in the last update
        # A compiled user depends on nothing but its text, unless it has a filter, which may name a network.
        self._plain: dict[str, User] = {}
        self._known = earlier._plain if earlier and earlier.file is file else {}  # noqa: SLF001
        began = clock.now()
        self._set_model(self._with_users(self._layered.compiled.model))
        self._known = {}
        terms = (term for key in self.conflicts for term in given_terms(key, self.body(key)))
        self._next_end = min((term.until for term in terms if term.until and not term.has_ended(began)), default=None)

    @property
    def is_outdated(self) -> bool:
        """Whether a role in an entry with a conflict has reached its end date, which may resolve the conflict."""
        return self._next_end is not None and self._next_end <= clock.now()

    def _set_model(self, model: Model) -> None:
        self.model = model
        self.policy = Policy(model, self._documents)

    def _documents(self) -> list[Node]:
        return [self.document(secrets=True)]

    def is_read_only(self, key: Key, *, deleting: bool) -> bool:
        """An entry of the role file cannot be changed, but a stored entry of the same name can be deleted."""
        return self.file.has(key) and not (deleting and key in self.entries)

    def updated(self, update: Update) -> "Overlay":
        entries = {} if update.is_whole else dict(self.entries)
        for key, stored in update.entries.items():
            if stored is None:
                entries.pop(key, None)
            else:
                entries[key] = stored
        quick = None if update.is_whole else self._with_changed_users(update, entries)
        return quick or Overlay(self.file, update.position, entries, self)

    def _with_changed_users(self, update: Update, entries: Mapping[Key, Stored]) -> "Overlay | None":
        """A quick update that compiles only the changed users. None if more changed, or an owner or a conflict did."""
        users: dict[str, dict[str, User]] = {}
        reader = Reader()
        contested = {
            key.name for key in self.conflicts if key.collection == "users"
        }  # a conflict may lock out namesakes
        for key, stored in update.entries.items():
            home = self.home(key)
            if key.collection != "users" or home is None or key.name in contested or self.file.has(key):
                return None
            own = users[key.tenant] if key.tenant in users else users.setdefault(key.tenant, dict(home.users))
            old, new = own.pop(key.name, None), stored and self._user(key, stored, home, reader)
            if isinstance(new, list) or old is _LOCKED_OUT or any(each and _is_owner(each) for each in (old, new)):
                return None
            if new:
                own[key.name] = new
        result = copy.copy(self)
        result.position, result.entries, result.only_users = update.position, entries, list(update.entries)
        result._set_model(_with_homes(self.model, users))  # noqa: SLF001
        return result

    def home(self, key: Key, model: Model | None = None) -> Tenant | None:
        """Where a user's entry belongs."""
        model = model or self.model
        return model.tenants.get(key.tenant) if model.has_tenants else None if key.tenant else model.unlisted

    def _with_users(self, model: Model) -> Model:
        users: dict[str, dict[str, User]] = {}
        orphans: dict[str, User] = {}
        has_owner: dict[str, bool] = {}
        reader = Reader()
        # In order of writing, so that every worker takes the same one of two owners for the second.
        for key, stored in sorted(self.entries.items(), key=lambda item: item[1].revision):
            if key.collection != "users":
                continue
            home = self.home(key, model)
            if home is None:
                self.conflicts[key] = [_why_no_tenant(key)]
                if restricts(model, self._bodies, key, stored.body) or key.tenant:
                    orphans[key.name] = _LOCKED_OUT
                continue
            if key.tenant not in users:
                users[key.tenant], has_owner[key.tenant] = dict(home.users), bool(owners(home.users.items()))
            user = [TAKEN] if key.name in home.users else self._user(key, stored, home, reader)
            if not isinstance(user, list) and model.products is not None and _is_owner(user):
                user, has_owner[key.tenant] = [SECOND_OWNER] if has_owner[key.tenant] else user, True
            if isinstance(user, list):
                self.conflicts[key] = user
                if user == [TAKEN] and not restricts(model, self._bodies, key, stored.body):
                    continue
            users[key.tenant][key.name] = _LOCKED_OUT if isinstance(user, list) else user
        model = _with_homes(model, users)
        return (
            _locking_orphans(model, orphans, [key for key in self.conflicts if key.name in orphans])
            if orphans
            else model
        )

    def _user(self, key: Key, stored: Stored, home: Tenant, reader: Reader) -> User | list[str]:
        """The compiled user, or what is wrong with it. Share one `reader`, which limits the costly spelling hints."""
        user = self._compiled(key, stored, home, reader)
        if isinstance(user, list) and (kept := self._without_leftovers(key, stored, home)) is not stored:
            return self._compiled(key, kept, home, reader)
        return user

    def _without_leftovers(self, key: Key, stored: Stored, home: Tenant) -> Stored:
        """Drops each role that has ended and is now missing or in conflict, since it no longer matters to the user."""
        if '"until"' not in stored.text:
            return stored
        layered, fields = self._layered, fields_of(key, stored.body)

        def is_leftover(item: object) -> bool:
            term = term_of(item)
            is_sound = layered.compiled.model.can_be_held(home, term.holding.name) and not any(
                Key(tenant, "roles", term.holding.name) in layered.conflicts for tenant in ("", key.tenant)
            )
            return not is_sound and term.has_ended(clock.now())

        items = listed(fields.get("roles"))
        kept = [item for item in items if not is_leftover(item)]
        return stored if len(kept) == len(items) else stored._replace(text=json.dumps({**fields, "roles": kept}))

    def _compiled(self, key: Key, stored: Stored, home: Tenant, reader: Reader) -> User | list[str]:
        layered = self._layered
        if layered.conflicts and (bad := references(key, stored.body) & layered.conflicts.keys()):
            return [depends_on(min(bad))]
        model = layered.compiled.model
        user = self._plain.get(stored.text) or self._known.get(stored.text)
        if user is None or not all(model.can_be_held(home, each.name) for each in user.holdings):
            user = self._read_user(key, stored, home, reader)
            if reader.errors:
                return [problem.message for problem in reader.errors]
        if user.filter is None:
            self._plain[stored.text] = user
        return user

    def _read_user(self, key: Key, stored: Stored, home: Tenant, reader: Reader) -> User:
        """Afterwards, `reader` has the problems of this user alone."""
        compiled = self._layered.compiled
        vocabulary, reader.errors, reader.warnings = vocabulary_for(compiled, reader), [], []
        roles = VisibleRoles(home.roles, compiled.model.roles)
        return read_user(vocabulary, Node(key.name, _PLACE), as_nodes(stored.body, _PLACE), roles)

    def warnings(self, key: Key) -> list[str]:
        """What the loader says of a stored entry that is in force."""
        if key.collection == "users" and (home := self.home(key)):
            self._read_user(key, self.entries[key], home, reader := Reader())
            return [problem.message for problem in reader.warnings]
        return [problem.message for problem in self._layered.compiled.warnings if problem.file == place_of(key)]

    def body(self, key: Key) -> object:
        """A stored entry as it was written, or None."""
        stored = self.entries.get(key)
        return stored.body if stored else None

    def document(self, *, secrets: bool) -> Node:
        """The whole policy as one role file, conflicts' locks included."""
        draft = Draft(self._layered.document)
        for tenant, home in self.homes():
            for name, user in home.users.items():
                key = Key(tenant, "users", name)
                written = find(self.file.document, key.path)
                if user is _LOCKED_OUT:
                    body: object = {"enabled": False}
                else:
                    body = written.to_data() if written else self._without_leftovers(key, self.entries[key], home).body
                draft.set(key.path, as_nodes(body if secrets else without_secret(key, body), _PLACE))
        return draft.root

    def homes(self) -> Iterator[tuple[str, Tenant]]:
        if not self.model.has_tenants:
            yield "", self.model.unlisted or NO_TENANT
        yield from ((name or "", home) for name, home in self.model.tenants.items())


def _is_owner(user: User) -> bool:
    return Holding(OWNER) in user.holdings


def _why_no_tenant(key: Key) -> str:
    if not key.tenant:
        return "the role file has `tenants`, so a user belongs to one: use tenants/NAME/users"
    return f"there is no tenant {quoted(key.tenant)}"


def _with_homes(model: Model, users: Mapping[str, Mapping[str, User]]) -> Model:
    if not model.has_tenants:
        return replace(model, unlisted=Tenant(users=users[""])) if users else model
    changed: dict[str | None, Tenant] = {name: replace(model.tenants[name], users=own) for name, own in users.items()}
    return replace(model, tenants={**model.tenants, **changed})


def _locking_orphans(model: Model, orphans: Mapping[str, User], keys: Iterable[Key]) -> Model:
    """Locks out stored users whose tenant is missing. Otherwise they could sign in as unlisted, with no restriction."""
    unlisted = model.unlisted and replace(model.unlisted, users={**orphans, **model.unlisted.users})
    anywhere = {key.name: _LOCKED_OUT for key in keys if key.collection == "users" and not key.tenant}
    tenants = {name: replace(home, users={**anywhere, **home.users}) for name, home in model.tenants.items()}
    return replace(model, unlisted=unlisted, tenants=tenants)
