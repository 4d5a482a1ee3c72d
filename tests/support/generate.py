"""Random role files, subjects and requests, each a plain function of a `random.Random`.

The alphabets are small, so that rules, roles and requests collide. `policy_data` never consults the loader: its files
are valid by the documented rules, so one that is refused is a finding. No loop waits for a lucky draw, because under
Hypothesis every draw may be the smallest one.
"""

import dataclasses
import re
from datetime import datetime, timedelta
from decimal import Decimal
from enum import Enum
from fnmatch import fnmatchcase
from types import SimpleNamespace
from uuid import UUID

from rbac_middleware import Subject

from .reference import OWNER, all_actions, many, meaning, rules, split, table, terms, visible_roles

PRODUCTS = ["app", "dns"]
IDS = ["ana", "bo", "x1", "x*"]
TENANTS = ["acme", "hq", "x1"]
GROUPS = ["staff", "ops", "guests"]
SCOPES = ["eu", "eu/sales", "us"]
FIELDS = ["email", "role", "rank"]
SEGMENTS = ["x1", "x1", "x2", "y", "ana", "acme"]
WILDCARDS = ["*", "*", "x*", "?1", "x[2-9]", r"~x\d", "~y|ana", "{subject}", "{tenant}"]
NETWORKS = ["office", "vpn"]
CIDRS = ["10.0.0.0/8", "10.1.0.0/16", "10.1.0.1", "192.0.2.0/24", "2001:db8::/32", "::/0", "::ffff:10.1.0.0/112"]
ADDRESSES = ["10.1.0.1", "10.1.0.2", "10.2.0.1", "192.0.2.1", "2001:db8::1", "::ffff:10.1.0.1", "fe80::1%eth0"]
INVALID_PATHS = ["", "/", "app//y", "app/./y", "app/..", "app/y\n", "app/\x85", "app" + "/y" * 64, "y" * 2049]

# One end is long past and the others far off, so that no test depends on the day on which it runs.
ENDS = ["2001-01-01T00:00:00Z", "2101-01-01T00:00:00Z", "2101-01-01T01:00:00+01:00", "2102-06-01T12:00:00.5-08:00"]
INSTANTS = [datetime.fromisoformat(end) - timedelta(microseconds=early) for end in ENDS for early in (0, 1)]

# A role inherits only from those before it here, which rules out cycles whatever a tenant replaces. A role or
# capability whose name starts with a product keeps to that product, so product roles may take it.
ROLES = ["app-base", "app:ops", "dns:ops", "viewer", "editor", "lead"]
FREE_WITHOUT_PRODUCTS = ["admin", OWNER]
CAPABILITIES = ["app-tools", "tools", "extras"]

CONDITIONS = ["own", "draft", "live", "small"]
KEYS = [UUID("0a1b2c3d-0000-4000-8000-00000000000a"), UUID(int=7)]
Status = Enum("Status", {"DRAFT": "draft", "SEVEN": 7})

# For each attribute: the values that objects have, all of one type, and those that conditions compare it with.
VALUES = {
    "owner": ["ana", "ana", "bo", "x1", "acme", "staff", "Ana", "ana ", "null"],
    "status": ["draft", "draft", "review", "Draft", "7", ""],
    "hidden": [True, False],
    "amount": [7, 7, 0, -3, 500],
    "price": [Decimal(7), Decimal("7.50"), Decimal("-0.25"), Decimal(500)],
    "key": KEYS,
}
_COMPARED = {
    "owner": ["{subject}", "{subject}", "{tenant}", "{subject.groups}", "{subject.teams}", "ana", "null"],
    "status": ["draft", "draft", "review", 7, "", "{subject.teams}"],
    "hidden": [True, False, False, "no", "ON", "1", "{subject.flag}"],
    "amount": [7, 7, "0", "-3", "07", "7.0", "{subject.limit}", "{subject}"],
    "price": [7],
    "key": [*map(str, KEYS), str(KEYS[0]).upper(), KEYS[1].hex, "{subject.key}"],
}
_BOUNDS = [7, 7, "7.5", "-1", 0, 500, "{subject.limit}", "{subject.limit}", "{subject.teams}"]
_ODD_VALUES = [7.0, Decimal("NaN"), Decimal("Infinity"), ["draft"], Status.DRAFT, Status.SEVEN, True, 1, "7", b"ana"]
_ATTRIBUTES = {
    "teams": ["ana", ["draft", "bo"], ["staff", "x1", "7"], ["7"], [], "null"],
    "limit": [7, 500, 7.5, "07", "lots", [0, 7], Decimal("-0.25")],
    "flag": [True, False, "yes", "maybe"],
    "key": [*KEYS, KEYS, "ana"],
}


def policy_data(rng, conditions=False):
    """A role file, as a plain dict that loads. With `conditions` it has some, and may have roles for visitors."""
    data = {}
    if conditions:
        data["conditions"] = {name: _condition(rng) for name in _some(rng, CONDITIONS, 1, 4)}
    if _chance(rng, 0.75):
        names = PRODUCTS[: rng.choice([2, 2, 1])]
        data["products"] = names
    if _chance(rng, 0.6):
        data["actions"] = _actions(rng)
    if "products" in data and _chance(rng, 0.7):
        data["products"] = {name: _product(rng, data) for name in names}
    if _chance(rng, 0.6):
        data["networks"] = {name: _network(rng) for name in _some(rng, NETWORKS, 1, 2)}
    if _chance(rng, 0.6):
        data["capabilities"] = {name: _capability(rng, data, name) for name in _some(rng, CAPABILITIES, 1, 3)}
    data["roles"] = {}
    chosen = _some(rng, _role_names(data), 2, 5)
    for name in sorted(chosen, key=_role_names(data).index):
        data["roles"][name] = _role(rng, data, name)
    for name in _some(rng, _built_in(data), 0, 2):
        data["roles"][name] = _settings(rng, data)
    if _chance(rng, 0.6):
        data["groups"] = _groups(rng, data, {})
    if _chance(rng, 0.25):
        data["default_roles"] = _holdings(rng, _nameable(data, {}))
    if _chance(rng, 0.4):
        data["lock_group_roles"] = _chance(rng, 0.8)
    if _chance(rng, 0.5):
        data["tenants"] = {name: _tenant(rng, data, name) for name in _some(rng, [*TENANTS, "*"], 1, 4)}
    elif _chance(rng, 0.7):
        data["users"] = _users(rng, data, {})
    for section, make in _HTTP_SECTIONS.items():
        if _chance(rng, 0.2):
            data[section] = make(rng, data)
    if conditions and "tenants" not in data and _chance(rng, 0.7):
        data["anonymous_roles"] = _holdings(rng, _nameable(data, {}) + [n for n in data["roles"] if n != OWNER] * 3)
    return data


def with_end_dates(rng, data):
    """Changes a file so that its users have more roles, many of which end. `request` then says when it asks."""
    for place in _places(data)[1:] if "tenants" in data else [data]:
        names = _nameable(data, {} if place is data else place)
        for id in _some(rng, IDS, 2, 4) if names else []:
            user = place.setdefault("users", {}).setdefault(id, {})
            items = many(user.get("roles", []))
            if items != [OWNER]:
                items = items + many(_holdings(rng, names + [name for name in names if name in ROLES] * 2))
                user["roles"] = _one_or_list(rng, [_ending(rng, item) for item in items])
    return data


def with_plans(rng, data):
    """Changes a file so that it has roles with `ceiling_only`, which ceilings name and `subject` claims in vain."""
    free, pro = (_role(rng, data, ROLES[-1]) | {"ceiling_only": True} for _ in range(2))
    pro.pop("locked", None)
    data["roles"] |= {"free": free, "pro": pro | {"inherits": [*many(pro.get("inherits", [])), "free"]}}
    for tenant in data.get("tenants", {}).values():
        if "ceiling" in tenant and _chance(rng, 0.7):
            tenant["ceiling"] = _holdings(rng, ["free", "pro"])
    return data


def _ending(rng, item):
    role = item["role"] if isinstance(item, dict) else item
    return {"role": role, "until": rng.choice(ENDS)} if _chance(rng, 0.6) else role


def has_end_dates(data):
    users = (user for place in _places(data) for user in place.get("users", {}).values())
    return any(isinstance(item, dict) for user in users for item in many(user.get("roles", [])))


def subject(rng, data):
    """Someone who mostly, but not always, has roles and a tenant that the file knows."""
    listed = [name for name in data.get("tenants", {}) if name != "*"]
    tenant = rng.choice(listed if listed and _chance(rng, 0.8) else [*TENANTS, "other", None])
    home = data.get("tenants", {}).get(tenant, {})
    written = [*data.get("roles", {}), *home.get("roles", {})]
    known = [*written * 3, *_built_in(data), "stranger", rng.choice(ROLES)]
    roles = [_holding(rng, known) for _ in range(rng.choice([1, 1, 2, 2, 3, 4, 0]))]
    id, groups = rng.choice(IDS), _some(rng, GROUPS, 0, 2)
    return Subject(id, roles, groups, tenant, attributes=attributes(rng) if "conditions" in data else None)


def with_limit(rng, data, who):
    """The subject's API key. It is often limited to roles that the subject holds, or else little would be allowed."""
    known = [*data.get("roles", {}), *_built_in(data), "stranger"]
    limit = [
        *(each for each in who.roles if _chance(rng, 0.6)),
        *(_holding(rng, known) for _ in range(rng.randrange(3))),
    ]
    return dataclasses.replace(who, limited_to=limit)


def subject_or_visitor(rng, data):
    return None if _chance(rng, 0.3 if "anonymous_roles" in data else 0.02) else subject(rng, data)


def attributes(rng):
    """A subject's."""
    return {name: rng.choice(values) for name, values in _ATTRIBUTES.items() if _chance(rng, 0.75)}


def row(rng):
    """An object that a table could hold: it has every attribute of VALUES, in its own type or as None."""
    return {name: None if _chance(rng, 0.15) else rng.choice(values) for name, values in VALUES.items()}


def obj(rng):
    """A dict or another object, which may lack attributes or have them in odd types."""
    kept = {name: value for name, value in row(rng).items() if not _chance(rng, 0.08)}
    kept = {name: rng.choice(_ODD_VALUES) if _chance(rng, 0.08) else value for name, value in kept.items()}
    return SimpleNamespace(**kept) if _chance(rng, 0.5) else kept


def request(rng, data):
    """The keyword arguments of `Policy.check`, aimed mostly at targets that the file's patterns speak of."""
    holders = [*_written_roles(data), *data.get("capabilities", {}).values()]
    patterns = [pattern for holder in holders for pattern in [*dict(rules(holder)), *holder.get("overrides", {})]]
    aim = rng.choice(patterns) if patterns and _chance(rng, 0.85) else rng.choice([*PRODUCTS, "rbac", "later"])
    parts = [part for part in split(aim.partition("#")[0]) if part != "."]
    segments = [_instance(rng, part, first=index == 0) for index, part in enumerate(parts)]
    target = "/".join(segments + [rng.choice(SEGMENTS) for _ in range(rng.choice([0, 0, 1, 2]))])
    asked = {
        "action": rng.choice(["read", "read", "update", *sorted(all_actions(data))]),
        "target": f"/{target}/" if _chance(rng, 0.05) else target,
        "ip": rng.choice([*ADDRESSES * 2, None, "nowhere"]),
        "scope": rng.choice([None, *SCOPES, "eu/sales/y", "/eu/", "europe"]),
        "tenant": rng.choice(TENANTS) if _chance(rng, 0.1) else None,
        "fields": _some(rng, FIELDS, 0, 3) if _chance(rng, 0.5) else None,
    }
    if _chance(rng, 0.02):
        asked["action"] = rng.choice(["fly", "write", "all", "none", "deny"])
    if _chance(rng, 0.02):
        asked[rng.choice(["target", "scope"])] = rng.choice(INVALID_PATHS)
    if "conditions" in data:
        asked["obj"] = obj(rng) if _chance(rng, 0.85) else None
    if has_end_dates(data):
        asked["at"] = rng.choice([None, *INSTANTS])
    return asked


def _chance(rng, probability):
    # The smallest draw says no, so that Hypothesis shrinks towards files with fewer features.
    return rng.randrange(100) >= 100 - probability * 100


def _some(rng, items, least, most):
    return rng.sample(items, min(len(items), rng.randint(least, most)))


def _one_or_list(rng, items):
    return items[0] if len(items) == 1 and _chance(rng, 0.5) else items


def _instance(rng, part, first):
    if re.fullmatch(r"\w+", part):
        return part
    if first:
        return rng.choice([*PRODUCTS, "rbac"])
    return rng.choice({"{subject}": IDS, "{tenant}": TENANTS}.get(part, [*SEGMENTS, "x12", "X1"]))


# What a file may name


def _products(data):
    return list(table(data.get("products", PRODUCTS)))


def _role_names(data):
    if "products" not in data:
        return ROLES + FREE_WITHOUT_PRODUCTS
    return [name for name in ROLES if _home(name) in (None, *_products(data))]


def _built_in(data):
    return list(visible_roles({"products": data["products"]}, {})) if "products" in data else []


def _nameable(data, tenant):
    holdable = [name for name, role in visible_roles(data, tenant).items() if not role.get("ceiling_only")]
    return [name for name in holdable if name != OWNER or "products" not in data]


def _written_roles(data):
    return [role for place in _places(data) for role in place.get("roles", {}).values()]


def _places(data):
    return [data, *(tenant for name, tenant in data.get("tenants", {}).items() if name != "*")]


def _home(name):
    return name[:3] if name[:3] in PRODUCTS else None


# Conditions


def _condition(rng):
    return {name: _entry(rng, name) for name in rng.sample(list(VALUES), rng.choice([1, 1, 1, 2]))}


def _entry(rng, name):
    if _chance(rng, {"amount": 0.5, "price": 0.85}.get(name, 0.02)):
        return {order: rng.choice(_BOUNDS) for order in _some(rng, ["above", "below", "at_least", "at_most"], 1, 2)}
    return _one_or_list(rng, _some(rng, [*_COMPARED[name], None], 1, 3))


def _under_condition(rng, data, pattern, words):
    if "conditions" not in data or re.match(r"rbac\b", pattern) or not _chance(rng, 0.6):
        return words
    names = rng.sample(list(data["conditions"]), min(len(data["conditions"]), rng.choice([1, 1, 1, 2])))
    key = "if " + " and ".join("not " * _chance(rng, 0.35) + name for name in names)
    return {"always" if _chance(rng, 0.1) else key: words}


# Rules


def _pattern(rng, data, home, fields=False):
    first = home or rng.choice([*_products(data) * 3, "app", "rbac", "*", "*", "[ar]*", "~dns|rbac"])
    rest = [rng.choice(WILDCARDS if _chance(rng, 0.45) else SEGMENTS) for _ in range(rng.choice([0, 0, 1, 1, 1, 2]))]
    pattern = "/".join([first, *rest, *["."] * _chance(rng, 0.12)])
    if fields and _chance(rng, 0.25):
        return pattern + "#" + rng.choice([*FIELDS, "r*", "*"])
    return pattern


def _words(rng, data, denies=False, none=False):
    actions = [*sorted(all_actions(data) | {"write"}), "read", "read", "update"]
    if none and _chance(rng, 0.12):
        return ["none"]
    if denies and _chance(rng, 0.1):
        return ["deny"]
    words = [rng.choice(["all", "full"])] if _chance(rng, 0.3) else list(dict.fromkeys(_some(rng, actions, 1, 3)))
    if denies and _chance(rng, 0.25):
        words = words * _chance(rng, 0.4) + [f"deny {word}" for word in dict.fromkeys(_some(rng, actions, 1, 2))]
    return [word.upper() for word in words] if _chance(rng, 0.05) else words


def _covers(wide, narrow):
    """Whether a pattern is the same as another, or wider."""

    def segment_covers(mine, theirs):
        if mine in (theirs, "*"):
            return True
        literal = re.fullmatch(r"\w+", theirs)
        return literal and (re.fullmatch(mine[1:], theirs) if mine[0] == "~" else fnmatchcase(theirs, mine))

    (wide, _, wide_field), (narrow, _, narrow_field) = wide.partition("#"), narrow.partition("#")
    wide, narrow = split(wide), split(narrow)
    if (narrow[0] == "rbac" != wide[0]) or (wide_field and not segment_covers(wide_field, narrow_field)):
        return False
    return len(wide) <= len(narrow) and all(map(segment_covers, wide, narrow))


def _sound(data, pairs):
    """The rules, mended as the loader would advise: a hidden deny moves up, and a `none` that does nothing goes."""

    def covers(wide, narrow):
        return _covers(wide[0], narrow[0]) and terms(wide[1]) <= terms(narrow[1])

    kept = []
    for rule in pairs:
        allows, denies = meaning(data, rule[1])
        if not any(covers(wide, rule) and meaning(data, wide[1])[0] & denies for wide in kept):
            kept.append(rule)
        elif not any(covers(rule, narrow) and meaning(data, narrow[1])[1] & allows for narrow in kept):
            kept.insert(0, rule)
    allowing = [rule for rule in kept if meaning(data, rule[1])[0]]
    return [rule for rule in kept if any(meaning(data, rule[1])) or not any(covers(wide, rule) for wide in allowing)]


def _spelled(rng, pairs):
    if any(isinstance(words, dict) for _, words in pairs):
        return _spelled_with_conditions(rng, pairs)
    pairs = [(pattern, ", ".join(many(words)).strip()) for pattern, words in pairs]
    spelling = rng.choice(["mapping", "mapping", "mapping", "list", "lines", "block"])
    if spelling in ("lines", "block") and pairs:
        lines = [f"{pattern}, {words}" for pattern, words in pairs]
        return lines if spelling == "lines" else "\n".join(lines)
    pairs = [(pattern, words if _chance(rng, 0.5) else words.split(", ")) for pattern, words in pairs]
    if spelling == "mapping" and len(dict(pairs)) == len(pairs):
        return dict(pairs)
    return [{pattern: words} for pattern, words in pairs]


def _spelled_with_conditions(rng, pairs):
    """Neighbours on one pattern share its mapping, where their keys differ."""
    merged = []
    for pattern, words in pairs:
        entry = words if isinstance(words, dict) else {"always": words}
        if (
            merged
            and merged[-1][0] == pattern
            and isinstance(last := merged[-1][1], dict)
            and not set(entry) & set(last)
        ):
            merged[-1] = pattern, last | entry
        else:
            merged.append((pattern, words))
    if len(dict(merged)) == len(merged) and _chance(rng, 0.6):
        return dict(merged)
    return [{pattern: words} for pattern, words in merged]


def _rule(rng, data, home, denies=True, pattern=None):
    pattern = pattern or _pattern(rng, data, home, fields=True)
    return pattern, _under_condition(rng, data, pattern, _words(rng, data, denies=denies, none=denies))


def _rules(rng, data, home):
    pairs = []
    for _ in range(rng.choice([1, 2, 2, 3, 4, 5, 0])):
        again = pairs and "conditions" in data and _chance(rng, 0.4)
        pairs.append(_rule(rng, data, home, pattern=pairs[-1][0] if again else None))
    return pairs


def _overrides(rng, data, home):
    return {_pattern(rng, data, home): _words(rng, data, none=True) for _ in range(rng.randint(1, 3))}


# Sections


def _actions(rng):
    declared = _some(rng, ["restart", "manage", "write"], 1, 3)
    if _chance(rng, 0.25):
        return _one_or_list(rng, declared)
    order = ["read", "create", "update", "delete", "grant", *declared]
    implying = declared + _some(rng, ["update", "delete"], 0, 1)
    return {name: _one_or_list(rng, _some(rng, order[: order.index(name)], 0, 2)) for name in implying}


def _product(rng, data):
    product = {"baseline": _words(rng, data)[:1]} if _chance(rng, 0.5) else {}
    return product | ({"write_needs_read": _chance(rng, 0.8)} if _chance(rng, 0.5) else {})


def _network(rng):
    addresses = _one_or_list(rng, _some(rng, CIDRS, 1, 3))
    return {"addresses": addresses, "enabled": _chance(rng, 0.4)} if _chance(rng, 0.5) else addresses


def _filter(rng, data):
    places = [*CIDRS, "10.0.0.0/8", "any", "any", *list(data.get("networks", {})) * 3]
    lines = [f"{rng.choice(['allow', 'deny', 'Deny'])} {place}" for place in _some(rng, places, 0, 2)]
    lines.insert(rng.choice([len(lines), len(lines), 0]), f"allow {rng.choice(places)}")
    return rng.choice([lines] * 7 + ["\n".join(lines)] * 2 + [[]])


def _capability(rng, data, name):
    pairs = [_rule(rng, data, _home(name), denies=False) for _ in range(rng.randint(1, 2))]
    return {"permissions": _spelled(rng, pairs)} | ({"enabled": False} if _chance(rng, 0.2) else {})


def _holding(rng, names):
    return rng.choice(names) + (f"@{rng.choice(SCOPES)}" if _chance(rng, 0.2) else "")


def _holdings(rng, names):
    if not names:
        return []
    return _one_or_list(rng, list(dict.fromkeys(_holding(rng, names) for _ in range(rng.randint(1, 2)))))


def _settings(rng, data):
    """What any role may set, the built-in ones included."""
    role = {"name": "A role", "description": "Generated", "landing_url": "/home"} if _chance(rng, 0.1) else {}
    if _chance(rng, 0.08):
        role["enabled"] = _chance(rng, 0.3)
    if _chance(rng, 0.35):
        role["source_ip_filter"] = _filter(rng, data)
    return role


def _role(rng, data, name, tenant=None):
    role, home, visible = _settings(rng, data), _home(name), visible_roles(data, tenant or {})
    if pairs := _sound(data, _rules(rng, data, home)):
        role["permissions"] = _spelled(rng, pairs)
    if _chance(rng, 0.3):
        role["overrides"] = _overrides(rng, data, home)
    if tenant is None and _chance(rng, 0.3):
        role["locked"] = {"except": [home or "app"]} if _chance(rng, 0.6) else True

    capabilities = [each for each in data.get("capabilities", {}) if home in (None, _home(each))]
    if capabilities and _chance(rng, 0.45):
        role["capabilities"] = _holdings(rng, capabilities)
    order = _role_names(data)
    earlier = [each for each in order[: order.index(name)] if each in visible]
    earlier = [each for each in earlier if "locked" not in role or visible[each].get("locked")]
    parents = [each for each in earlier * 4 + _built_in(data) if each != OWNER and home in (None, _home(each))]
    if parents and _chance(rng, 0.45):
        role["inherits"] = _holdings(rng, parents)

    # A filter needs something to restrict. A tenant may replace a parent with one that gives nothing.
    sure = any(each.partition("@")[0] in _built_in(data) for each in many(role.get("inherits", [])))
    allows = any(meaning(data, words)[0] - ({"delete"} if "#" in pattern else set()) for pattern, words in pairs)
    if not (sure or allows or "capabilities" in role or "overrides" in role):
        role.pop("source_ip_filter", None)
    return role


def _groups(rng, data, tenant):
    return {name: _holdings(rng, _nameable(data, tenant)) for name in _some(rng, GROUPS, 1, 2)}


def _user(rng, data, tenant):
    user = {"roles": _holdings(rng, _nameable(data, tenant))} if _chance(rng, 0.8) else {"name": "Someone"}
    if _chance(rng, 0.1):
        user["enabled"] = False
    if _chance(rng, 0.2):
        user["source_ip_filter"] = _filter(rng, data)
    return user


def _users(rng, data, tenant):
    users = {name: _user(rng, data, tenant) for name in _some(rng, IDS, 1, 3)}
    if "products" in data and _chance(rng, 0.25):
        users[rng.choice(list(users))]["roles"] = [OWNER]
    return users


def _ceiling(rng, data):
    names = _nameable(data, {})
    if not names or _chance(rng, 0.15):
        return "unlimited"
    return _holdings(rng, names + [name for name in data.get("roles", {}) if name in names] * 2)


def _tenant_role(rng, data, tenant, name):
    shared = data.get("roles", {}).get(name, {})
    if not shared.get("locked"):
        tenant.setdefault("roles", {})[name] = _role(rng, data, name, tenant)
    elif shared["locked"] is not True:
        path = shared["locked"]["except"][0]
        overrides = _overrides(rng, data, path)
        for pattern in shared.get("overrides", {}):
            if split(pattern)[0] == path and _chance(rng, 0.5):
                overrides[pattern] = _words(rng, data, none=True)
        tenant.setdefault("roles", {})[name] = {"overrides": overrides}


def _tenant(rng, data, name):
    tenant = {"ceiling": _ceiling(rng, data)} if name == "*" or _chance(rng, 0.4) else {}
    if name == "*":
        return tenant
    if name == "hq" and _chance(rng, 0.7):
        tenant["master"] = True
    names = _role_names(data)
    shared = [each for each in names if each in data.get("roles", {})]
    for role in sorted(set(_some(rng, names + shared, 0, 3)), key=names.index):
        _tenant_role(rng, data, tenant, role)
    if _chance(rng, 0.4):
        tenant["groups"] = _groups(rng, data, tenant)
    if _chance(rng, 0.5):
        tenant["users"] = _users(rng, data, tenant)
    return tenant


def _routes(rng, data):
    guarded = {"target": "app/{rest}", "tenant": "{account}"}
    routes = {"/health": "public", "/me": "authenticated", "/v1/{account}/{rest:path}": guarded}
    routes["POST /jobs"] = {"target": "app/y", "tenant": "own", "action": rng.choice(sorted(all_actions(data)))}
    return {path: routes[path] for path in _some(rng, list(routes), 1, 4)}


def _methods(rng, data):
    return {rng.choice(["PROPFIND", "POST"]): rng.choice(sorted(all_actions(data)))}


def _rate_limits(rng, data):
    limits = {rng.choice(["subjects", "anonymous", "failures"]): rng.choice(["60/minute", "5/second;100/hour"])}
    for name in _some(rng, _nameable(data, {}), 0, 1):
        limits["roles"] = {name: rng.choice(["unlimited", "10/second", {"read": "10/second"}])}
    return limits


_HTTP_SECTIONS = {"routes": _routes, "methods": _methods, "rate_limits": _rate_limits}
