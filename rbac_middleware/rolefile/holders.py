"""Whatever holds roles: lists of `ROLE@SCOPE`, groups and users."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime

from ..policy.clock import EXAMPLE
from ..policy.model import OWNER, Holding, Holdings, User
from ..policy.targets import quoted, split
from .nodes import Node
from .vocabulary import Vocabulary

USER_KEYS = ("name", "enabled", "roles", "source_ip_filter", "password_hash", "dn")
TERM_KEYS = ("role", "until")

_PATTERN_SYNTAX = re.compile(r"[*?\[{]|(^|/)~")
_PASSWORD_HASH = re.compile(r"(scrypt|pbkdf2)[\w:]*\$[^$\s]+\$\S+")

Entries = Mapping[str, tuple[Node, Node]]  # by name: the name's node and the entry's


class VisibleRoles(Collection[str]):
    """A view of the names of a tenant's own roles and the shared ones, so that each tenant need not copy them."""

    def __init__(self, own: Collection[str], shared: Collection[str]) -> None:
        self.own, self.shared = own, shared

    def __contains__(self, name: object) -> bool:
        return name in self.shared or name in self.own

    def __iter__(self) -> Iterator[str]:
        yield from self.own
        yield from (name for name in self.shared if name not in self.own)

    def __len__(self) -> int:
        return len(self.shared) + sum(name not in self.shared for name in self.own)


class _Without(Collection[str]):
    """A view of some names with a few left out, so that each error message need not copy them."""

    def __init__(self, names: Collection[str], left_out: Collection[str]) -> None:
        self.names, self.left_out = names, left_out

    def __contains__(self, name: object) -> bool:
        return name in self.names and name not in self.left_out

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.names if name not in self.left_out)

    def __len__(self) -> int:
        return len(self.names) - len(self.left_out)


def read_holdings(
    vocabulary: Vocabulary,
    node: Node | None,
    what: str,
    known: Collection[str],
    *,
    kind: str = "role",
    plans: bool = False,
) -> Holdings:
    """With `plans`, it may name roles that have `ceiling_only`."""
    holdings = []
    for item in vocabulary.reader.items(node, what):
        if _has_end(item):
            vocabulary.reader.error(
                item, f"an item of {what} cannot expire: use `until` only in the `roles` of a `users` entry"
            )
        elif holding := _holding(vocabulary, item, f"an item of {what}", known, kind=kind, plans=plans):
            holdings.append(holding)
    return tuple(holdings)


def _holding(
    vocabulary: Vocabulary,
    item: Node,
    what: str,
    known: Collection[str],
    *,
    kind: str = "role",
    owner: bool = False,
    plans: bool = False,
) -> Holding | None:
    reader = vocabulary.reader
    text = reader.name(item, what, f"a {kind}'s name")
    if text is None:
        return None
    name, scoped, written = text.partition("@")
    name = name.strip()
    scope = split("/".join(part.strip() for part in written.split("/"))) if scoped else []
    barred = vocabulary.plans if kind == "role" and not plans else ()
    if name not in known:
        choices = _Without(known, barred) if barred else known
        reader.unknown(item, kind, name, choices, "write several as a list: [one, other]" if "," in name else "")
    elif name in barred:
        reader.error(item, f"{quoted(name)} has `ceiling_only`: name it only in a `ceiling`, or in another such role")
    elif "," in written or "@" in written:
        reader.error(item, f"{quoted(text)} has a comma or `@` in its scope: write several as a list: [one, other]")
    elif scope is None or _PATTERN_SYNTAX.search(written):
        reader.error(item, f"{quoted(text)} has a bad scope: after `@`, write a plain path such as emea/sales")
    elif kind == "role" and name == OWNER and vocabulary.products is not None and (scoped or not owner):
        reader.error(item, f"{quoted(text)} is the owner: name it only in a `users` entry, with no scope")
    else:
        return Holding(name, tuple(scope))
    return None


def _has_end(item: Node) -> bool:
    return isinstance(item.value, dict) and any(key in item.value for key in TERM_KEYS)


def _terms(
    vocabulary: Vocabulary, node: Node | None, roles: Collection[str]
) -> Iterator[tuple[Holding, datetime | None]]:
    """A user's `roles`, each with its end."""
    reader = vocabulary.reader
    for item in reader.items(node, "`roles`"):
        if not _has_end(item):
            if holding := _holding(vocabulary, item, "an item of `roles`", roles, owner=True):
                yield holding, None
            continue
        keys = reader.keys(item, "a role with an end date", TERM_KEYS)
        if len(keys) < len(TERM_KEYS):
            advice = f"write {{role: NAME, until: {EXAMPLE}}}, or the name alone"
            reader.error(item, f"this has no `{'until' if 'role' in keys else 'role'}`: {advice}")
            continue
        holding = _holding(vocabulary, keys["role"], "`role`", roles, owner=True)
        until = reader.instant(keys["until"], "`until`")
        if holding == Holding(OWNER) and vocabulary.products is not None:
            reader.error(keys["until"], f"`{OWNER}` is the owner, which cannot expire: write its name alone")
        elif holding and until:
            yield holding, until


def read_groups(vocabulary: Vocabulary, entries: Entries, roles: Collection[str]) -> dict[str, Holdings]:
    return {
        name: read_holdings(vocabulary, value, f"the group {quoted(name)}", roles)
        for name, (_, value) in entries.items()
    }


def read_users(vocabulary: Vocabulary, entries: Entries, roles: Collection[str]) -> dict[str, User]:
    users = {name: read_user(vocabulary, key, value, roles) for name, (key, value) in entries.items()}
    if vocabulary.products is not None:
        found = owners(users.items())
        for name in found[1:]:
            message = f"{quoted(name)} is a second owner, after {quoted(found[0])} at {users[found[0]].source}"
            vocabulary.reader.error(entries[name][0], f"{message}: keep one")
    return users


def owners(users: Iterable[tuple[str, User]]) -> list[str]:
    owner = Holding(OWNER)
    return [name for name, user in users if owner in user.holdings]


def read_user(vocabulary: Vocabulary, key: Node, value: Node, roles: Collection[str]) -> User:
    reader = vocabulary.reader
    keys = reader.keys(value, f"the user {quoted(str(key.value))}", USER_KEYS)
    terms = list(_terms(vocabulary, keys.get("roles"), roles))
    holdings, ends = tuple([holding for holding, _ in terms]), tuple([until for _, until in terms])
    if len(holdings) > 1 and vocabulary.products is not None and Holding(OWNER) in holdings:
        reader.error(keys["roles"], f"`{OWNER}` is the owner, which holds no other role: remove the others")
    if "name" in keys:
        reader.label(keys["name"], "`name`")
    password_hash = None
    if node := keys.get("password_hash"):
        password_hash = node.value.strip() if isinstance(node.value, str) else ""
        if not _PASSWORD_HASH.fullmatch(password_hash):  # the value is not shown: it may be a password
            reader.error(node, "`password_hash` is not a hash: make one with Werkzeug's generate_password_hash")
    return User(
        key.source,
        holdings,
        reader.boolean(keys.get("enabled"), "`enabled`", default=True),
        vocabulary.filter(keys.get("source_ip_filter")),
        password_hash,
        reader.name(keys["dn"], "`dn`") if "dn" in keys else None,
        ends if any(ends) else (),
    )
