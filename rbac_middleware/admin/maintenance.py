"""Changes made at the database, by `rbac admin`. The result must be a valid policy, but no rights are checked."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from ..errors import ConfigurationError, PolicyError
from ..facade import Policy
from ..identity.hashes import generate_password_hash
from ..policy.model import OWNER, Holding
from ..rolefile.nodes import Node
from ..rolefile.reader import Reader
from .delegation.authority import AdminError
from .delegation.bystanders import Bystanders
from .delegation.editing import differs, validated
from .store.database import Author, cause
from .store.entries import COLLECTIONS, OF_TENANT, SECRET, Changes, Key, fields_of, given_roles, typed
from .store.overlay import Overlay
from .store.stored import Proposed, StoredPolicy


class Maintenance:
    def __init__(self, url: str, policy: Policy) -> None:
        self._store = StoredPolicy(url)
        self._store.open(policy, lambda policy, revision: None)
        try:
            self._store.read()
        except SQLAlchemyError as error:
            raise ConfigurationError(f"the store cannot be opened: {cause(error)}") from None

    def _apply(self, propose: Callable[[Overlay], Changes], note: str, tenant: str | None = None) -> int:
        def checked(connection: Connection, before: Overlay) -> Proposed | None:
            changes.clear()
            changes.update({key: body for key, body in propose(before).items() if differs(before, key, body)})
            if not changes:
                return None
            after = validated(before, changes)
            return Proposed(changes, after, Bystanders(before, after, changes).has)

        changes: dict[Key, object] = {}
        try:
            self._store.commit(Author("rbac admin", note=note), checked, None if tenant is None else [tenant])
        except AdminError as error:
            raise ConfigurationError("\n  ".join([error.detail, *error.problems])) from None
        except SQLAlchemyError as error:
            raise ConfigurationError(f"the store cannot be used: {cause(error)}") from None
        return len(changes)

    def make_owner(self, tenant: str, user: str, password: str | None) -> None:
        key = Key(tenant, "users", user)

        def propose(overlay: Overlay) -> Changes:
            if overlay.model.products is None:
                raise ConfigurationError(
                    "the owner role exists only if the role file has `products`: list your products there"
                )
            others = {each: overlay.body(each) for each in overlay.entries.beside(key)}
            former = {
                each: {**fields_of(each, body), "roles": []}
                for each, body in others.items()
                if Holding(OWNER) in given_roles(each, body)
            }
            return {**former, key: {**_unlocked(key, overlay.body(key), password), "roles": [OWNER]}}

        self._apply(propose, "owner", tenant)

    def unlock(self, tenant: str, user: str, password: str | None) -> None:
        key = Key(tenant, "users", user)

        def propose(overlay: Overlay) -> Changes:
            if key not in overlay.entries and not overlay.file.has(key):
                raise ConfigurationError(f"the store has no {key}: check the name and --tenant, or use `owner`")
            if overlay.file.has(key):  # the role file's user can only be locked by a stored one of the same name
                return {key: None}
            return {key: _unlocked(key, overlay.body(key), password)}

        self._apply(propose, "unlock", tenant)

    def export(self) -> dict[str, object]:
        data: dict[str, Any] = {"version": 1}
        for key, stored in sorted(self._store.current.entries.items()):  # a tenant comes before what it holds
            section = data
            for name in key.path[:-1]:
                section = section.setdefault(name, {})
            section[key.name] = stored.body
        return data

    def import_(self, document: Node, replace: bool) -> int:
        reader = Reader()
        sections = reader.keys(document, "an export", ("version", *COLLECTIONS))
        if (version := sections.pop("version", None)) and version.value != "1":
            reader.error(version, "this release imports version 1: upgrade rbac-middleware")
        nodes = {
            Key("", section, name): value
            for section, node in sections.items()
            for name, _, value in reader.pairs(node, f"`{section}`")
        }
        for key, tenant in [(key, node) for key, node in nodes.items() if key.collection == "tenants"]:
            inner = reader.keys(tenant, f"the tenant `{key.name}`", ("ceiling", "master", *OF_TENANT))
            for section in inner.keys() & OF_TENANT:
                nodes |= {
                    Key(key.name, section, name): value
                    for name, _, value in reader.pairs(inner.pop(section), f"`{section}`")
                }
            nodes[key] = tenant.holding({name: (node.holding(name), node) for name, node in inner.items()})
        for key, node in nodes.items():
            if node.value is None:
                reader.wrong_shape(node, f"`{key}`", "its entry")
        if reader.errors:
            raise PolicyError(reader.errors)

        def propose(overlay: Overlay) -> Changes:
            # A tenant of the role file appears in an export only to hold its stored entries.
            bodies = {
                key: typed(node.to_data())
                for key, node in nodes.items()
                if node.value or key.collection != "tenants" or not overlay.file.has(key)
            }
            return {**dict.fromkeys(overlay.entries if replace else ()), **bodies}

        return self._apply(propose, "import")


def _unlocked(key: Key, body: object, password: str | None) -> dict[str, object]:
    dropped = ("enabled", "source_ip_filter", "dn") if password else ("enabled", "source_ip_filter")
    fields = {name: value for name, value in fields_of(key, body).items() if name not in dropped}
    return {**fields, SECRET: generate_password_hash(password)} if password else fields
