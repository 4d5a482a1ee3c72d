"""One tenant, compiled with its users. Users are compiled one by one, so that changing one costs little."""

import json
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import accumulate

from ...policy import clock
from ...policy.model import OWNER, Holding, Tenant, User
from ...policy.source import Source
from ...policy.targets import quoted
from ...rolefile.further import vocabulary_for
from ...rolefile.holders import VisibleRoles, owners, read_user
from ...rolefile.nodes import Node
from ...rolefile.reader import Reader
from .document import as_nodes
from .entries import Key, Stored, fields_of, given_terms, listed, references, term_of
from .layering import TAKEN, Conflicts, Shared, TenantLayer, depends_on, restricts
from .revocations import with_revocations
from .snapshot import EMPTY, Part, in_order

SECOND_OWNER = "there is an owner already, and there can be only one"
PLACE = "the store"
LOCKED_OUT = User(Source("a conflict in the store"), enabled=False)

_LITTLE = 400_000  # characters of users, which can be compiled without holding anything up


@dataclass(frozen=True, slots=True, eq=False)
class Home:
    """A tenant's part of the store, or that of the users who are in no tenant."""

    part: Part
    layer: TenantLayer
    tenant: Tenant | None  # with the stored users. None if there is no such tenant
    conflicts: Conflicts = field(default_factory=dict)  # its layer's and its users'
    orphans: tuple[str, ...] = ()  # users who are locked out elsewhere, since their tenant is missing
    has_leftovers: bool = False  # some user is compiled without a role that has ended and is gone
    next_end: datetime | None = None

    @property
    def is_outdated(self) -> bool:
        """Whether a role in an entry with a conflict has reached its end date, which may resolve the conflict."""
        return self.next_end is not None and self.next_end <= clock.now()

    def stands(self, shared: Shared, altered: Collection[Key]) -> bool:
        """Whether it means the same under `shared`, where these entries are not as they were when it was compiled."""
        tenant = self.tenant
        if (
            tenant is None
            or self.conflicts
            or self.has_leftovers
            or not tenant.roles.keys().isdisjoint(shared.model.roles.keys())
        ):
            return False
        if not altered:
            return True
        roles, users = tenant.roles.values(), tenant.users.values()
        if any(key.collection == "networks" for key in altered) and (
            any(each.filter for each in roles) or any(each.filter for each in users)
        ):
            return False
        names = {key.name for key in altered}
        lists = [tenant.ceiling or (), *tenant.groups.values(), *(user.holdings for user in users)]
        lists += (role.inherits + role.capabilities for role in roles)
        # One of its roles may be a copy of a shared one that has gone.
        return names.isdisjoint([*tenant.roles, *(holding.name for holdings in lists for holding in holdings)])


def compiled(shared: Shared, name: str, part: Part, earlier: Sequence[Home]) -> Home:
    """`earlier` are versions of it that stand under `shared`. As much of them as possible is used again."""
    if home := compiled_quickly(shared, name, part, earlier):
        return home
    layer = _layer_of(part, earlier) or shared.layer(name, part)
    users = Users(shared, layer)
    old = next((each for each in earlier if _users_stand(each, layer)), None)
    return (old and users.changed(old, part)) or users.every(part)


def compiled_quickly(shared: Shared, name: str, part: Part, earlier: Sequence[Home]) -> Home | None:
    """None if that would mean compiling roles, or many users."""
    alike = [each for each in earlier if each.part.defines_alike(part) and not each.is_outdated]
    for old in alike:
        if old.part.users is part.users:
            return old if old.part is part else replace(old, part=part)
    for old in alike:
        if home := Users(shared, old.layer).changed(old, part, quickly=True):
            return home
    layer = _layer_of(part, earlier) or (None if part.definitions else shared.layer(name, part))
    return Users(shared, layer).every(part) if layer and _is_little(part, part.users) else None


def revoked(shared: Shared, name: str, part: Part, old: Home | None, in_force: Part) -> Home:
    """`old`, with the revocations in `part`. It is in force while the rest of `part` is compiled.

    `old` may have been compiled from entries that were read before a revocation, which `part` has since reversed. So a
    user who has changed since `old` also gets no more than in `in_force`.
    """
    old = old or compiled(shared, name, EMPTY, ())
    home = old
    if old.tenant is None and not old.conflicts and name and shared.model.has_tenants and shared.model.unlisted:
        # A new tenant counts as unlisted so far. An empty entry means the same, and can have users.
        home = compiled(shared, name, Part({Key("", "tenants", name): Stored("{}", 0)}), ())
    if home.tenant is None:
        return old
    changed = part.users_unlike(home.part) - home.conflicts.keys()
    sizes = sorted((max(_size(home.part, key), _size(part, key)), key) for key in changed)
    totals = accumulate(size for size, _ in sizes)
    sound = [key for total, (_, key) in zip(totals, sizes, strict=True) if total <= _LITTLE]
    meanwhile = home.part
    for later in (in_force, part):
        meanwhile = with_revocations(shared.model, home.tenant, meanwhile, later, sound)
    return old if meanwhile is home.part else compiled_quickly(shared, name, meanwhile, [home]) or old


def _size(part: Part, key: Key) -> int:
    """A user costs as much as a few dozen characters, however short its entry."""
    return 50 + (len(part.users[key].text) if key in part.users else 0)


def _is_little(part: Part, keys: Iterable[Key]) -> bool:
    return all(total <= _LITTLE for total in accumulate(_size(part, key) for key in keys))


def _layer_of(part: Part, earlier: Sequence[Home]) -> TenantLayer | None:
    return next((each.layer for each in earlier if each.part.defines_alike(part)), None)


def _users_stand(old: Home, layer: TenantLayer) -> bool:
    """Whether its users mean the same under another layer, as they do unless a role has gone."""
    if layer is old.layer:
        return not old.is_outdated
    if old.tenant is None or layer.tenant is None or old.conflicts or layer.conflicts or old.has_leftovers:
        return False
    return old.tenant.roles.keys() <= layer.tenant.roles.keys()


def is_owner(user: User | None) -> bool:
    return user is not None and Holding(OWNER) in user.holdings


class Users:
    """Compiles the users of one tenant."""

    def __init__(self, shared: Shared, layer: TenantLayer) -> None:
        self._shared, self._layer = shared, layer
        self._conflicts = shared.conflicts.keys() | layer.conflicts.keys()
        self._has_leftovers = False
        self.reader = Reader()  # one for all, which limits the costly spelling hints

    def changed(self, old: Home, part: Part, *, quickly: bool = False) -> Home | None:
        """Compiles only the users that differ. None if there are too many, or an owner or a conflict is involved."""
        keys, tenant = part.users_unlike(old.part), self._layer.tenant
        if tenant is None or old.tenant is None or (quickly and not _is_little(part, keys)):
            return None
        users = old.tenant.users
        if keys:
            users = own = dict(users)
        for key in sorted(keys, key=lambda key: part.users[key].revision if key in part.users else 0):
            if key in old.conflicts or key.name in tenant.users:
                return None
            stored = part.users.get(key)
            was, now = own.pop(key.name, None), stored and self._user(key, stored, tenant)
            if isinstance(now, list) or is_owner(was) != is_owner(now) or (is_owner(now) and old.conflicts):
                return None
            if now:
                own[key.name] = now
        has_leftovers = old.has_leftovers or self._has_leftovers
        return replace(
            old, part=part, layer=self._layer, tenant=replace(tenant, users=users), has_leftovers=has_leftovers
        )

    def every(self, part: Part) -> Home:
        model, tenant, began = self._shared.model, self._layer.tenant, clock.now()
        conflicts = dict(self._layer.conflicts)
        bodies: Mapping[Key, object] | None = None

        def is_restricting(key: Key) -> bool:
            nonlocal bodies
            bodies = bodies or ChainMap(part.bodies(), self._shared.bodies)
            own = model if tenant is None else replace(model, tenants={key.tenant: tenant})
            return restricts(own, bodies, key, part.users[key].body)

        if tenant is None:
            conflicts |= {key: [_why_no_tenant(key)] for key in part.users}
            orphans = tuple([key.name for key in part.users if key.tenant or is_restricting(key)])
            return Home(part, self._layer, None, conflicts, orphans)
        users, has_owner = dict(tenant.users), bool(owners(tenant.users.items()))
        # In order of writing, so that every worker takes the same one of two owners for the second.
        for key, stored in in_order(part.users):
            user = [TAKEN] if key.name in tenant.users else self._user(key, stored, tenant)
            if not isinstance(user, list) and model.products is not None and is_owner(user):
                user, has_owner = [SECOND_OWNER] if has_owner else user, True
            if isinstance(user, list):
                conflicts[key] = user
                if user == [TAKEN] and not is_restricting(key):
                    continue
            users[key.name] = LOCKED_OUT if isinstance(user, list) else user
        terms = (term for key in conflicts for term in given_terms(key, part.beside(key)[key].body))
        next_end = min((term.until for term in terms if term.until and not term.has_ended(began)), default=None)
        return Home(part, self._layer, replace(tenant, users=users), conflicts, (), self._has_leftovers, next_end)

    def _user(self, key: Key, stored: Stored, tenant: Tenant) -> User | list[str]:
        """The compiled user, or what is wrong with it."""
        user = self._compiled(key, stored, tenant)
        if isinstance(user, list) and (kept := self.without_leftovers(key, stored, tenant)) is not stored:
            self._has_leftovers = True
            return self._compiled(key, kept, tenant)
        return user

    def without_leftovers(self, key: Key, stored: Stored, tenant: Tenant) -> Stored:
        """Drops each role that has ended and is now missing or in conflict, since it no longer matters to the user."""
        if '"until"' not in stored.text:
            return stored
        fields = fields_of(key, stored.body)

        def is_leftover(item: object) -> bool:
            term = term_of(item)
            is_sound = self._shared.can_be_held(tenant, term.holding.name) and not any(
                Key(place, "roles", term.holding.name) in self._conflicts for place in ("", key.tenant)
            )
            return not is_sound and term.has_ended(clock.now())

        items = listed(fields.get("roles"))
        kept = [item for item in items if not is_leftover(item)]
        return stored if len(kept) == len(items) else stored._replace(text=json.dumps({**fields, "roles": kept}))

    def _compiled(self, key: Key, stored: Stored, tenant: Tenant) -> User | list[str]:
        if self._conflicts and (bad := references(key, stored.body) & self._conflicts):
            return [depends_on(min(bad))]
        known = self._shared.file.users
        user = known.get(stored.text)
        if user is None or not all(self._shared.can_be_held(tenant, each.name) for each in user.holdings):
            user = self.read(key, stored, tenant)
            if self.reader.errors:
                return [problem.message for problem in self.reader.errors]
            if user.filter is None:
                known.keep(stored.text, user, weight=len(stored.text))
        return user

    def read(self, key: Key, stored: Stored, tenant: Tenant) -> User:
        """Afterwards, `reader` has the problems of this user alone."""
        self.reader.errors, self.reader.warnings = [], []
        vocabulary = vocabulary_for(self._shared.compiled, self.reader)
        roles = VisibleRoles(tenant.roles, self._shared.model.roles)
        return read_user(vocabulary, Node(key.name, PLACE), as_nodes(stored.body, PLACE), roles)


def _why_no_tenant(key: Key) -> str:
    if not key.tenant:
        return "the role file has `tenants`, so a user belongs to one: use tenants/NAME/users"
    return f"there is no tenant {quoted(key.tenant)}"
