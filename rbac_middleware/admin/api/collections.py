"""The API's collections: roles, capabilities, networks, groups, users and tenants."""

from collections.abc import Iterable
from datetime import datetime
from itertools import islice

from sqlalchemy import Connection

from ...guard.waiting import run_now
from ...identity.hashes import check_password_hash, generate_password_hash
from ...policy.clock import spelled
from ...policy.model import User
from ...rolefile.holders import USER_KEYS
from ...rolefile.roles import CAPABILITY_KEYS, ROLE_KEYS
from ..delegation.authority import AdminError, Authority, not_found
from ..store.document import find, names_in
from ..store.entries import (
    OF_TENANT,
    SECRET,
    Changes,
    Key,
    caseless,
    fields_of,
    given_terms,
    is_plan,
    rule_pairs,
    typed,
)
from ..store.overlay import Overlay
from ..store.snapshot import part_of
from .calls import NO_CONTENT, Call, Reply, as_json, previewed
from .ceilings import cut_off
from .staleness import etag_of, stale, unmet_precondition
from .visibility import left_out_of

_LONGEST_PASSWORD = 1024
FIELDS = {
    "roles": ROLE_KEYS,
    "capabilities": CAPABILITY_KEYS,
    "networks": ("addresses", "enabled"),
    "groups": ("roles",),
    "users": USER_KEYS,
    "tenants": ("ceiling", "master"),
}


def _written(overlay: Overlay, key: Key) -> tuple[str, object] | None:
    """Where the entry in force comes from, and its body."""
    if overlay.file.has(key):
        node = find(overlay.file.document, key.path)
        body = typed(node.to_data()) if node else {}
        if isinstance(body, dict):
            body = {name: value for name, value in body.items() if key.collection != "tenants" or name not in OF_TENANT}
        if key[:2] == ("", "roles") and (role := overlay.file.model.roles[key.name]).built_in:
            return "built_in", {
                **fields_of(key, body),
                "permissions": [{str(rule.pattern): rule.words} for rule in role.rulebook.rules],
            }
        return "file", body
    if key in overlay.entries:
        return "store", overlay.body(key)
    if key.tenant and key.collection == "roles" and (shared := _written(overlay, key._replace(tenant=""))):
        return None if is_plan(shared[1]) else ("shared", shared[1])
    return None


def check_tenant(overlay: Overlay, key: Key) -> None:
    home = Key("", "tenants", key.tenant)
    if key.tenant and not (
        overlay.file.has(home)
        or home in overlay.entries
        or any(each.tenant == key.tenant for each in overlay.conflicts)
    ):
        raise not_found(home)


def _read_users_as_stored(call: Call, key: Key) -> None:
    """While its tenant is compiled, a user in force may be one that nobody wrote, with an ETag that is out of date."""
    if key.collection == "users":
        call.overlay = call.store.as_stored


def list_entries(call: Call, collection: Key) -> Reply:
    _read_users_as_stored(call, collection)
    overlay, authority = call.overlay, call.authority
    authority.require("read", collection, [])
    check_tenant(overlay, collection)
    places = {collection[:2], ("", "roles")} if collection.collection == "roles" else {collection[:2]}
    names = {key.name for place in places for key in overlay.entries.beside(Key(*place, ""))}
    names.update(names_in(overlay.file.document, collection.path[:-1]))
    if collection.collection == "roles":
        names.update(overlay.file.model.roles)
        names = {name for name in names if _written(overlay, collection._replace(name=name))}  # drops the plans
    search, after = caseless(call.text("q") or ""), call.text("after") or ""
    keys = (Key(*collection[:2], name) for name in sorted(names) if name > after)
    if collection.collection == "users" and (limit := call.instant("ends_before")):
        keys = (key for key in keys if _ends_before(call, key, limit))
    found = (key for key in keys if _matches(call, key, search) and authority.decide("read", key, []))
    page = list(islice(found, call.limit + 1))
    following = page[call.limit - 1].name if len(page) > call.limit else None
    items = [_item(call, key) for key in page[: call.limit]]
    warnings = left_out_of(authority, collection.collection, collection)
    return as_json({"items": items, "next": following, "warnings": warnings})


def _matches(call: Call, key: Key, search: str) -> bool:
    """Whether the search is in the entry's name, or in a display name that the caller may read."""
    if search in caseless(key.name):
        return True
    _, body = _written(call.overlay, key) or (None, None)
    shown = fields_of(key, body).get("name")
    return shown is not None and search in caseless(str(shown)) and call.authority.decide("read", key, ["name"]).allowed


def _user(overlay: Overlay, key: Key) -> User | None:
    home = overlay.home(key)
    return home.users.get(key.name) if home else None


def _ends_before(call: Call, key: Key, limit: datetime) -> bool:
    user = _user(call.overlay, key)
    is_ending = user is not None and any(until and until < limit for until in user.ends)
    return is_ending and call.authority.decide("read", key, ["roles"]).allowed


def ends_of(call: Call, user: User | None) -> list[dict[str, object]]:
    """A user's roles that end or have ended, in UTC."""
    terms = user.terms() if user else ()
    return [{"role": str(held), "until": spelled(until), "ended": until <= call.at} for held, until in terms if until]


def _item(call: Call, key: Key) -> dict[str, object]:
    overlay, authority = call.overlay, call.authority
    origin, body = _written(overlay, key) or ("store", None)
    entry = authority.readable(key, body)
    shared = overlay.model.roles.get(key.name) if key.tenant and key.collection == "roles" else None
    is_sealed = origin in ("file", "built_in") or bool(
        shared and (shared.built_in or (shared.locked and not shared.unlocked))
    )
    action = "create" if origin == "shared" else "update"
    fields = (
        [] if is_sealed else [name for name in FIELDS[key.collection] if not (key.tenant and name == "ceiling_only")]
    )
    item = {
        "name": key.name,
        "origin": origin,
        "entry": entry,
        "etag": etag_of(overlay, key),
        "conflict": overlay.conflicts.get(key),
        "editable": [
            name for name in fields if _may_set(authority, action, key, name) and authority.decide("read", key, [name])
        ],
        "withheld": [name for name in FIELDS[key.collection] if not authority.decide("read", key, [name])],
        "deletable": key in overlay.entries and authority.decide("delete", key).allowed,
    }
    if key.collection in ("roles", "capabilities") and isinstance(entry, dict):
        # As lists, because JavaScript reorders an object's keys, and the order of rules matters.
        item |= {name: list(rule_pairs(entry.get(name))) for name in ("permissions", "overrides")}
    if key.collection == "roles":
        item["grantable"] = may_grant(authority, [key])
    if item["editable"]:
        item["fixed_roles"] = _fixed_roles(authority, key, entry)
    if key.collection == "users":
        item["ends"] = ends_of(call, _user(overlay, key)) if authority.decide("read", key, ["roles"]) else []
    if shared:
        item["shared"] = {"locked": shared.locked, "except": [str(pattern) for pattern in shared.unlocked]}
    return item


def _fixed_roles(authority: Authority, key: Key, entry: object) -> list[str]:
    """The entry's roles that the caller has no `grant` to take away."""
    held = (term.holding for term in given_terms(key, entry) if not term.has_ended(authority.at))
    return [
        str(each)
        for each in held
        if not authority.decide("grant", Key(key.tenant, "roles", each.name), [], "/".join(each.scope) or None)
    ]


def _own_scopes(authority: Authority) -> list[str | None]:
    collected = authority.engine.roles_of(authority.subject, authority.at)
    return [None, *map("/".join, islice(collected.scopes if collected else (), 20))]


def may_grant(authority: Authority, roles: Iterable[Key]) -> bool:
    """Whether the caller may give any of the roles, in some scope."""
    scopes = _own_scopes(authority)
    return any(authority.decide("grant", key, [], scope) for key in roles for scope in scopes)


def _may_set(authority: Authority, action: str, key: Key, field: str) -> bool:
    scopes = _own_scopes(authority) if field == "roles" else [None]
    return any(authority.decide(action, key, [field], scope) for scope in scopes)


def get_entry(call: Call, key: Key) -> Reply:
    _read_users_as_stored(call, key)
    call.authority.require("read", key, [])
    check_tenant(call.overlay, key)
    found = _written(call.overlay, key)
    if found is None:
        raise not_found(key)
    return as_json(call.authority.readable(key, found[1]), headers=[("ETag", etag_of(call.overlay, key))])


def get_cut_off(call: Call, key: Key) -> Reply:
    """The answer can quote any part of the role, so the caller must be able to read all of it."""
    call.authority.require("read", key)
    check_tenant(call.overlay, key)
    if _written(call.overlay, key) is None:
        raise not_found(key)
    return as_json({"items": cut_off(call.overlay, key)})


def _require_any(authority: Authority, key: Key, actions: tuple[str, ...]) -> None:
    """Someone with no right to an entry is refused before learning whether it exists."""
    if not any(_may_set(authority, action, key, field) for action in actions for field in FIELDS[key.collection]):
        authority.require(actions[0], key, [])


def change_entry(call: Call, key: Key) -> Reply:
    """PUT, PATCH or DELETE."""
    sent = None if call.method == "DELETE" else call.body()
    edit, created = call.edit(), []
    edit.sent = {key: fields_of(key, sent)}

    def propose(connection: Connection, overlay: Overlay, authority: Authority) -> Changes:
        _require_any(authority, key, ("delete",) if sent is None else ("update", "create"))
        check_tenant(overlay, key)
        found, before = _written(overlay, key), overlay.body(key)
        if overlay.is_read_only(key, deleting=sent is None):
            raise AdminError(409, "read_only", "It is built in or in the role file, so it cannot be changed here.")
        if why := unmet_precondition(call.headers, overlay, key, found is not None):
            raise stale(connection, authority, key, why)
        if (found is None and call.method != "PUT") or (sent is None and key not in overlay.entries):
            raise not_found(key)
        if key.collection == "users" and SECRET in fields_of(key, sent):
            raise AdminError(422, "invalid_entry", "A password is not set here.", ["send it to users/NAME/password"])
        body = sent
        if call.method == "PATCH" and found is not None and isinstance(sent, dict):
            body = _patched(overlay, key, found, sent)
        created.append(key not in overlay.entries)
        return {key: keeping_password(key, before, body)}

    after = edit.commit(propose, within=part_of(key), only_users=key.collection == "users")
    if edit.preview or sent is None:
        return previewed(edit) if edit.preview else NO_CONTENT
    shown = edit.authority(after).readable(key, after.body(key))
    return as_json(shown, 201 if created[-1] else 200, [("ETag", etag_of(after, key))])


def _patched(overlay: Overlay, key: Key, found: tuple[str, object], patch: dict[str, object]) -> object:
    """Each field of the patch replaces the entry's whole, and null removes it."""
    origin, body = found
    if origin == "shared":  # the tenant's copy of a locked role holds only what it adds
        copied = {} if overlay.model.roles[key.name].locked else fields_of(key, body)
        body = {name: value for name, value in copied.items() if name != "locked"}
    fields = {name: value for name, value in {**fields_of(key, body), **patch}.items() if value is not None}
    return fields.get("roles", []) if key.collection == "groups" and fields.keys() <= {"roles"} else fields


def keeping_password(key: Key, before: object, after: object) -> object:
    if key.collection == "users" and isinstance(after, dict) and SECRET in fields_of(key, before):
        return {**after, SECRET: fields_of(key, before)[SECRET]}
    return after


def set_password(call: Call, key: Key) -> Reply:
    sent = call.body()
    new, old = (sent.get(name) if isinstance(sent, dict) else None for name in ("password", "old_password"))
    if not _is_password(new) or not (old is None or _is_password(old)):
        problem = f"send `password`, and `old_password` for your own: text of 1 to {_LONGEST_PASSWORD:,} characters"
        raise AdminError(422, "invalid_entry", "That password cannot be used.", [problem])
    user = _user(call.overlay, key)
    own_hash = user.password_hash if user and key == call.authority.own_key else None
    if own_hash is None:
        call.authority.require_password(key)  # before the cost of a hash
    else:
        _check_old_password(call, own_hash, old)
    password_hash = generate_password_hash(str(new))

    def propose(connection: Connection, overlay: Overlay, authority: Authority) -> Changes:
        body = overlay.body(key)
        if own_hash is None:
            authority.require_password(key)
        if overlay.file.has(key) or "dn" in fields_of(key, body):
            raise AdminError(409, "read_only", "This user's password is in the role file or the directory.")
        if not isinstance(body, dict):
            raise not_found(key)
        if key == authority.own_key and body.get(SECRET) != own_hash:
            raise AdminError(412, "stale", "The password has just been changed.")
        return {key: {**body, SECRET: password_hash}}

    edit = call.edit()
    edit.commit(propose, "password", within=key.tenant, only_users=True, is_password=True)
    return previewed(edit) if edit.preview else NO_CONTENT


def _is_password(value: object) -> bool:
    return (
        isinstance(value, str)
        and 0 < len(value) <= _LONGEST_PASSWORD
        and not any("\ud800" <= c <= "\udfff" for c in value)
    )


def _check_old_password(call: Call, password_hash: str, old: object) -> None:
    """Guesses at the old password count as failures, like any others."""
    limiter, state = call.checkpoint.limiter, call.state
    limiter.refuse_if_over(state, run_now(limiter.failures(state, 1, is_async=False)))
    if not isinstance(old, str) or not check_password_hash(password_hash, old):
        raise AdminError(403, "invalid_credentials", "To change your own password, send the right `old_password`.")
    run_now(limiter.failures(state, -1, is_async=False))
