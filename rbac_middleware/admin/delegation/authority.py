"""What the policy itself lets a caller do to entries."""

import re
from collections.abc import Iterable
from datetime import datetime
from itertools import islice

from ...facade import Policy, engine_of
from ...policy.actions import CREATE
from ...policy.conditions import NoFacts
from ...policy.decision import ABOVE_LIMIT, ALLOWED, DENIED_BY_RULE, WRONG_TENANT, Decision
from ...policy.engine import Engine
from ...policy.subject import Subject
from ...policy.targets import RESERVED, printable, quoted
from ..store.database import Author
from ..store.entries import SECRET, Key, fields_of, given_terms, without_secret

TOO_COMPLEX = (
    422,
    "too_complex",
    "This is too complex to check. Split it: change fewer rules, roles or users at a time. Rules whose wildcards "
    "overlap cost the most, such as `a/*/x` beside `a/y/*`, so name more of their segments.",
)
_MOST_PROBLEMS = 100
_LONGEST_PROBLEM = 2000  # characters
_NO_MASTER = (
    "You belong to a tenant, and all tenants share this. "
    "To manage it, the role file needs `tenants`, and your tenant needs `master: true`."
)


class AdminError(Exception):
    """A call that fails, with its HTTP status. `detail` and `problems` are shown to the caller."""

    def __init__(self, status: int, reason: str, detail: str, problems: Iterable[str] = ()) -> None:
        super().__init__(detail)
        self.status, self.reason, self.detail = status, reason, detail
        rest = iter(problems)
        self.problems = [
            each if len(each) <= _LONGEST_PROBLEM else each[:_LONGEST_PROBLEM] + "..."
            for each in islice(rest, _MOST_PROBLEMS)
        ]
        if left_out := sum(1 for _ in rest):
            self.problems.append(f"and {left_out:,} more")


def not_found(key: Key) -> AdminError:
    noun = "capability" if key.collection == "capabilities" else key.collection.removesuffix("s")
    where = f" in the tenant {quoted(key.tenant)}" if key.tenant else ""
    return AdminError(404, "not_found", f"There is no {noun} {quoted(key.name)}{where}.")


def target_of(collection: str, name: str | None = None) -> str:
    """The target that guards an entry. Slashes in its name are escaped, so that no entry lies beneath another."""
    if name is None:
        return f"rbac/{collection}"
    return f"rbac/{collection}/" + re.sub(r"[%/]|^\.(?=\.?$)", lambda found: f"%{ord(found[0]):02X}", name)


class Authority:
    """One caller, at its address and at one instant, under one policy."""

    def __init__(self, engine: Engine, subject: Subject, ip: str | None, at: datetime) -> None:
        self.engine, self.subject, self.ip, self.at = engine, subject, ip, at
        home = engine.model.tenant_of(subject.tenant)
        # Without `tenants` every entry is shared and no tenant is the master, so only a subject in none manages them.
        self.sees_all = bool(home and home.master) if engine.model.has_tenants else subject.tenant is None

    @property
    def own_key(self) -> Key:
        return Key((self.subject.tenant or "") if self.engine.model.has_tenants else "", "users", self.subject.id)

    def under(self, policy: Policy) -> "Authority":
        return Authority(engine_of(policy), self.subject, self.ip, self.at)

    def signature(self, note: str | None = None) -> Author:
        """The caller, as the history records it."""
        return Author(printable(self.subject.id), self.subject.tenant and printable(self.subject.tenant), note)

    def decide(self, action: str, key: Key, fields: Iterable[str] | None = None, scope: str | None = None) -> Decision:
        """A key with no name stands for its collection. An entry in no tenant is managed by the master."""
        if not (self.sees_all or key.tenant or (action == "read" and self._is_open_to_tenants(key))):
            return WRONG_TENANT
        if action != "read" and self.subject.limited_to is not None:  # a key could give its user's rights to others
            return ABOVE_LIMIT
        target = target_of(key.collection, key.name or None)
        tenant = None if self.sees_all else key.tenant or None
        return self.engine.decide(
            self.subject, action, target, self.ip, scope, tenant, fields, facts=NoFacts(), at=self.at
        )

    def may_create_some(self, collection: Key) -> bool:
        """For the console: whether a rule on names, such as `rbac/roles/wiki-*`, lets it create any."""
        collected = self.engine.roles_of(self.subject, self.at)
        if collected is None or self.subject.limited_to is not None or not (self.sees_all or collection.tenant):
            return False
        books, place = collected.unscoped.books, (RESERVED, collection.collection)
        return any(rule.allow & CREATE and rule.pattern.segments[:2] == place for book in books for rule in book.rules)

    def _is_open_to_tenants(self, key: Key) -> bool:
        if key.collection == "roles":
            return not self.is_hidden(key)
        return key.collection == "capabilities" or (
            key.collection == "tenants" and key.name in ("", self.subject.tenant)
        )

    def is_hidden(self, key: Key) -> bool:
        """Only the master tenant may see a plan, which is a role with `ceiling_only`."""
        role = self.engine.model.roles.get(key.name) if key[:2] == ("", "roles") else None
        return role is not None and role.ceiling_only and not self.sees_all

    def require(self, action: str, key: Key, fields: Iterable[str] | None = None, scope: str | None = None) -> None:
        if action == "read" and self.is_hidden(key):  # it is refused like any name that no role has
            self.require(action, key._replace(name=""), fields)
            raise not_found(key)
        for field in (None,) if fields is None else [[name] for name in fields] or [[]]:
            if (decision := self.decide(action, key, field, scope)) is not ALLOWED:
                target = target_of(key.collection, key.name or None) + (f"#{field[0]}" if field else "")
                need = f"`{action}` on `{target}`" + (f" in the scope `{scope}`" if scope else "")
                elsewhere = "That is for another tenant." if self.engine.model.has_tenants else _NO_MASTER
                raise AdminError(403, decision.reason, elsewhere if decision is WRONG_TENANT else f"This needs {need}.")

    def readable(self, key: Key, body: object) -> object:
        """An entry without the fields that the caller may not read."""
        body = without_secret(key, body)
        shown = {name: value for name, value in fields_of(key, body).items() if self.decide("read", key, [name])}
        return shown if isinstance(body, dict) else body if shown else []

    def require_change(self, key: Key, before: object, after: object, sent: Iterable[str] = ()) -> None:
        """Raises AdminError unless the caller may make this change.

        `sent` are the fields in the request. One that the caller may not read counts as changed even if it is not, or
        the answer would confirm a guess at its value.
        """
        had, has = set(given_terms(key, before)), set(given_terms(key, after))
        # Moving a role's end date needs `grant`, like giving the role. Removing a role that has ended does not.
        moved = {term.holding for term in had ^ has if term in has or not term.has_ended(self.at)}
        scopes = {"/".join(holding.scope) or None for holding in moved or [term.holding for term in had ^ has]}
        if after is None:
            self.require("delete", key)
        else:
            action = "create" if before is None else "update"
            old, new = fields_of(key, without_secret(key, before)), fields_of(key, without_secret(key, after))
            # repr tells apart mappings that differ only in order, as two sets of rules can.
            fields = [
                name
                for name in {**old, **new}
                if repr(old.get(name)) != repr(new.get(name)) or (name in old) != (name in new)
            ]
            fields += (name for name in sent if name not in fields and not self.decide("read", key, [name]))
            # A caller may hold its rights in one scope only, so assigning `editor@emea` is checked in the scope `emea`.
            is_assignment = key.collection in ("users", "groups") and fields == ["roles"] and scopes
            if fields or before is None or not any(self.decide(action, key, [name]) for name in sent):
                for scope in scopes if is_assignment else [None]:
                    self.require(action, key, fields, scope)
        for holding in sorted(moved):
            self.require("grant", Key(key.tenant, "roles", holding.name), [], "/".join(holding.scope) or None)

    def may_set_password(self, key: Key) -> bool:
        """The field is `password_hash`. A rule on `password` means the same, so that no deny misses."""
        decisions = [self.decide("update", key, [name]) for name in (SECRET, "password")]
        return DENIED_BY_RULE not in decisions and ALLOWED in decisions

    def require_password(self, key: Key) -> None:
        if not self.may_set_password(key):
            self.require("update", key, [SECRET, "password"])
