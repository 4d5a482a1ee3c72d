"""A naive model of the decision. It reads a valid role file as a plain dict, and shares no code with the engine."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from fnmatch import fnmatchcase
from ipaddress import ip_address, ip_network
from typing import NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

OWNER = "identity:user-admin"


def many(value):
    return value if isinstance(value, list) else [value]


def table(value):
    return value if isinstance(value, dict) else {name: {} for name in many(value)}


def split(path):
    return path.strip("/").split("/")


def invalid(path):
    parts = split(path)
    return {"", ".", ".."} & set(parts) or re.search("[\0-\x1f\x7f-\x9f]", path) or len(parts) > 64 or len(path) > 2048


def all_actions(data):
    return {"create", "read", "update", "delete", "grant", *table(data.get("actions", []))}


def allowed_by(data, word):
    found = {"all": all_actions(data), "full": all_actions(data), "none": set()}.get(word, {word})
    if word == "write" and word not in all_actions(data):
        found = {"create", "update", "delete"}
    implies = table(data.get("actions", []))
    while more := {implied for action in found for implied in many(implies.get(action) or [])} - found:
        found |= more
    return found


def meaning(data, words):
    """The actions that one rule's words allow, and those that they deny."""
    allows, denies = set(), set()
    words = next(iter(words.values())) if isinstance(words, dict) else words
    for word in (word.strip() for word in ",".join(many(words)).lower().split(",")):
        if word.split()[0] == "deny":
            named = allowed_by(data, word[4:].strip() or "all")
            denies |= {action for action in all_actions(data) if allowed_by(data, action) & named}
        else:
            allows |= allowed_by(data, word)
    return allows - denies, denies


def rules(holder):
    """Each rule's pattern and words. Words under `if ...` or `always` come as a dict of that one key."""
    for entry in many(holder.get("permissions", [])):
        pairs = entry.items() if isinstance(entry, dict) else (line.split(",", 1) for line in entry.splitlines())
        for pattern, words in pairs:
            for each in [{key: words[key]} for key in words] if isinstance(words, dict) else [words]:
                yield pattern, each


def terms(words):
    """The `NAME`s and `not NAME`s that a rule needs."""
    key = next(iter(words)) if isinstance(words, dict) else "always"
    return set() if key == "always" else set(key.removeprefix("if ").split(" and "))


# Answers are numbers, so that `and` is the least of them, "one of" the greatest, and `not` the distance from TRUE.
FALSE, UNKNOWN, TRUE = 0, 0.5, 1


class Request(NamedTuple):
    """What a condition is answered from, apart from the object."""

    subject: object
    action: str
    context: dict
    now: datetime
    zone: str | None


def spelled(value):
    return value if isinstance(value, str) else str(value).lower()


def stands_for(value, request):
    """The texts that a written value stands for, or None for a placeholder that the request lacks."""
    text, subject = spelled(value), request.subject
    if not text.startswith("{"):
        return [text]
    known = {}
    for name, given in request.context.items():
        texts = [spelled(each) for each in many(given) if each not in (None, "")]
        known[f"{{context.{name}}}"] = texts if texts or given == [] else None
    if subject is not None:
        known |= {f"{{subject.{name}}}": each for name, each in subject.attributes.items()}
        known |= {"{subject}": subject.id, "{tenant}": subject.tenant, "{subject.groups}": subject.groups or None}
    return [known[text]] if isinstance(known.get(text), str) else known.get(text)


def equals(found, text, action):
    if found is None:
        return UNKNOWN if action == "create" else FALSE
    if type(found) is str:
        return found == text
    if type(found) is bool:
        yes, no = text.lower() in ("true", "yes", "on"), text.lower() in ("false", "no", "off")
        return found == yes if yes or no else UNKNOWN
    try:
        is_canonical = type(found) in (int, UUID) and str(type(found)(text)) == text
    except ValueError:
        return UNKNOWN
    return str(found) == text if is_canonical else UNKNOWN


def in_order(found, order, texts):
    if type(found) not in (int, Decimal) or found != found or len(texts or []) != 1:
        return UNKNOWN
    if not re.fullmatch(r"-?\d+(\.\d+)?", texts[0], re.ASCII) or sum(map(str.isdigit, texts[0])) > 30:
        return UNKNOWN
    return compared(found, order, Decimal(texts[0]))


def compared(found, order, bound):
    answers = {"above": found > bound, "below": found < bound, "at_least": found >= bound, "at_most": found <= bound}
    return answers[order]


def within_bound(found, order, value, request):
    text = spelled(value).replace(" ", "")
    if text.startswith("{now"):
        seconds = {"s": 1, "m": 60, "h": 3600, "d": 86400}
        instant = request.now + timedelta(seconds=0 if text == "{now}" else int(text[4:-2]) * seconds[text[-2]])
    elif ":" in text:
        instant = datetime.fromisoformat(text)
    else:
        return in_order(found, order, stands_for(value, request))
    if type(found) is datetime and found.tzinfo:
        return compared(found.astimezone(UTC), order, instant.astimezone(UTC))
    if type(found) not in (datetime, date) or request.zone is None:
        return UNKNOWN
    on_the_wall = instant.astimezone(ZoneInfo(request.zone)).replace(tzinfo=None)
    return compared(found, order, on_the_wall if type(found) is datetime else on_the_wall.date())


def key_answer(key, wanted, request):
    """An entry whose key is `{subject.NAME}` or `{context.NAME}`."""
    if (texts := stands_for(key, request)) is None:
        return UNKNOWN
    answers = [FALSE]
    for value in many(wanted):
        if type(value) is bool:
            answers += [equals(value, text, request.action) for text in texts]
        elif (others := stands_for(value, request)) is None:
            answers.append(UNKNOWN)
        else:
            answers += [text in others for text in texts]
    return max(answers)


def entry_answer(key, wanted, request, obj):
    if key.startswith("{"):
        return key_answer(key, wanted, request)
    found = obj
    for steps, name in enumerate(key.split(".")):
        if steps and found is None:
            if request.action == "create":
                return UNKNOWN
            break
        if steps and type(found) in (list, tuple, set):
            return UNKNOWN
        try:
            found = found[name] if isinstance(found, dict) else getattr(found, name)
        except Exception:
            return UNKNOWN
        found = found.value if isinstance(found, Enum) else found
    if isinstance(wanted, dict) and "any" in wanted:
        if found is None:
            return UNKNOWN if request.action == "create" else FALSE
        if type(found) not in (list, tuple, set):
            return UNKNOWN
        return max([FALSE, *(all_entries(wanted["any"], request._replace(action="read"), item) for item in found)])
    if isinstance(wanted, dict):
        return min(within_bound(found, order, value, request) for order, value in wanted.items())
    answers = [FALSE]
    for value in many(wanted):
        if value is None:
            answers.append(found is None)
        elif (texts := stands_for(value, request)) is None:
            answers.append(UNKNOWN)
        else:
            answers += [equals(found, text, request.action) for text in texts]
    return max(answers)


def all_entries(entries, request, obj):
    return min(entry_answer(key, wanted, request, obj) for key, wanted in entries.items())


def truth(data, words, request, obj):
    """The answer to a rule's whole condition."""
    answers = [TRUE]
    for term in terms(words):
        answer = all_entries(data["conditions"][term.removeprefix("not ")], request, obj)
        answers.append(TRUE - answer if term.startswith("not ") else answer)
    return min(answers)


def rank(pattern):
    return [1 if part == "*" else 2 if re.search(r"^~|[*?[]", part) else 3 for part in split(pattern)]


def matches(pattern, target, subject):
    def same(part, segment):
        if part in ("{subject}", "{tenant}"):
            return subject is not None and segment == (subject.id if part == "{subject}" else subject.tenant)
        return re.fullmatch(part[1:], segment) if part[0] == "~" else fnmatchcase(segment, part)

    parts, segments = split(pattern), split(target)
    if parts[-1] == ".":
        return len(parts) - 1 == len(segments) and all(map(same, parts[:-1], segments))
    return len(parts) <= len(segments) and all(map(same, parts, segments))


def admits(data, holder, ip):
    def unmapped(text):
        network = ip_network(text.partition("%")[0])
        four = getattr(network[0], "ipv4_mapped", None)
        return ip_network((four, network.prefixlen - 96)) if four else network

    lines = "\n".join(many(holder.get("source_ip_filter", []))).splitlines()
    try:
        address = unmapped(str(ip_address(ip)))[0]
    except ValueError:
        return not lines
    for verb, name in map(str.split, lines):
        network = {"any": ["0.0.0.0/0", "::/0"], **data.get("networks", {})}.get(name, name)
        network = network if isinstance(network, dict) else {"addresses": network}
        counts = verb.lower() == "deny" or network.get("enabled", True)
        if counts and any(address in unmapped(text) for text in many(network["addresses"])):
            return verb.lower() == "allow"
    return not lines


def visible_roles(data, tenant):
    grants = {"observer": {"*": "read"}, "admin": {"*": "all"}, OWNER: {"*": "all", "rbac": "all"}}
    for product in table(data.get("products", [])):
        for kind, words in [("observer", "read"), ("creator", "create, read, update"), ("admin", "all")]:
            grants[f"{product}:{kind}"] = {product: words}
    roles = dict(data.get("roles", {}))
    for name in grants if "products" in data else []:
        roles[name] = {**roles.get(name, {}), "permissions": grants[name]}
    for name, role in tenant.get("roles", {}).items():
        if roles.get(name, {}).get("locked"):
            role = {**roles[name], "overrides": {**roles[name].get("overrides", {}), **role.get("overrides", {})}}
        roles[name] = role
    return roles


def unended(items, at):
    """The items of a user's `roles` that count at an instant, as text."""
    for item in many(items):
        if not isinstance(item, dict):
            yield item
        elif (at or datetime.now(UTC)) < datetime.fromisoformat(item["until"]):
            yield item["role"]


def decide(
    data, subject, action, target, ip=None, scope=None, tenant=None, fields=None, obj=None, at=None, context=None
):
    """The reason that the policy gives, which is `allowed` if nothing refuses. A subject of None is a visitor."""
    products = table(data.get("products", []))
    request = Request(subject, action, context or {}, at or datetime.now(UTC), data.get("stored_time_zone"))

    def in_scope(holdings):
        pairs = (holding.partition("@")[::2] for holding in many(holdings))
        return [name for name, at in pairs if not at or (scope and split(scope)[: len(split(at))] == split(at))]

    def walk(roles, holdings, follow, enter=lambda role: True):
        found = {name: roles[name] for name in follow(holdings) if enter(roles[name])}
        for role in list(found.values()):
            found |= walk(roles, role.get("inherits", []), follow, enter)
        return found

    def may_give(pattern):
        return split(target)[0] != "rbac" or split(pattern)[0] == "rbac"

    def answer(holder, action, field):
        """`field` is a name, None for the whole object, or False for field rules aside."""
        for written, words in rules(holder):
            pattern, _, glob = written.partition("#")
            if matches(pattern, target, subject) and (
                not glob or field is None or (field and fnmatchcase(field, glob))
            ):
                allows, denies = meaning(data, words)
                holds = truth(data, words, request, obj)
                if action in denies and holds != FALSE:
                    return "deny"
                if action in allows and holds == TRUE and may_give(pattern) and (not glob or field):
                    return "allow"

    def judge(held, action, field):
        answers = [answer(role, action, field) for role in held.values()]
        if "deny" in answers:
            return "denied_by_rule"
        overrides = [pair for role in held.values() for pair in role.get("overrides", {}).items()]
        overrides = [(rank(at), words) for at, words in overrides if matches(at, target, subject) and may_give(at)]
        best = [words for specific, words in overrides if specific == max(other for other, _ in overrides)]
        if best and not any(action in meaning(data, words)[0] for words in best):
            return "overridden"
        for name, role in held.items():
            extras = [data["capabilities"][name] for name in in_scope(role.get("capabilities", []))]
            if ":" in name and (product := name.split(":")[0]) in products:
                extras.append({"permissions": {product: products[product].get("baseline") or "none"}})
            answers += [answer(extra, action, field) for extra in extras if extra.get("enabled", True)]
        needs_read = action != "read" and products.get(split(target)[0], {}).get("write_needs_read")
        if not (best or "allow" in answers) or (needs_read and judge(held, "read", False)):
            return "no_grant"

    def refusal(roles, holdings, is_limit=False):
        def names(holdings):
            return [holding.partition("@")[0] for holding in many(holdings)]

        holdings = [holding for holding in holdings if names(holding)[0] in roles]
        if "products" in data and not is_limit:  # in a limit, the owner is a role like any other
            holdings = [OWNER] if OWNER in holdings else [each for each in holdings if names(each) != [OWNER]]
        if not holdings:
            return "no_roles"
        if not all(role.get("enabled", True) for role in walk(roles, holdings, names).values()):
            return "role_disabled"
        if not any(admits(data, roles[name], ip) for name in names(holdings)):
            return "address_refused"
        for field in [False] if action == "delete" or fields == [] else fields or [None]:
            if reason := judge(walk(roles, holdings, in_scope), action, field):
                return reason
            if judge(walk(roles, holdings, in_scope, lambda role: admits(data, role, ip)), action, field):
                return "address_refused"

    if subject is None:
        askable = action in all_actions(data) and not invalid(target) and (scope is None or not invalid(scope))
        if not askable or tenant is not None or split(target)[0] == "rbac":
            return "unauthenticated"
        refused = refusal(visible_roles(data, {}), many(data.get("anonymous_roles", [])))
        return "unauthenticated" if refused else "allowed"

    if action not in all_actions(data):
        return "unknown_action"
    if invalid(target) or (scope is not None and invalid(scope)):
        return "invalid_target"

    tenants = data.get("tenants", {})
    if "tenants" in data and (subject.tenant is None or not {subject.tenant, "*"} & set(tenants)):
        return "unknown_tenant"
    home = tenants.get(subject.tenant, {})
    if tenant not in (None, subject.tenant) and not home.get("master"):
        return "wrong_tenant"

    user = (home if "tenants" in data else data).get("users", {}).get(subject.id, {})
    if not user.get("enabled", True):
        return "user_disabled"
    if not admits(data, user, ip):
        return "address_refused"

    mappings = [data.get("groups", {}), home.get("groups", {})]
    mapped = [many(mapping[group]) for group in subject.groups for mapping in mappings if group in mapping]
    own = [] if mapped and data.get("lock_group_roles") else list(unended(user.get("roles", []), at))
    plans = [name for name, role in data.get("roles", {}).items() if role.get("ceiling_only")]
    claimed = [holding for holding in subject.roles if holding.partition("@")[0] not in plans]
    lists = [own, claimed, *mapped, many(data.get("default_roles", []))]
    if reason := refusal(visible_roles(data, home), [holding for each in lists for holding in each]):
        return reason

    ceiling = home.get("ceiling") or (not home.get("master") and tenants.get("*", {}).get("ceiling"))
    if ceiling and ceiling != "unlimited" and refusal(visible_roles(data, {}), many(ceiling)):
        return "above_ceiling"
    if subject.limited_to is not None and refusal(visible_roles(data, {}), list(subject.limited_to), is_limit=True):
        return "above_limit"
    return "allowed"
