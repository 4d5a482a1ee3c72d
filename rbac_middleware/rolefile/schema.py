"""The JSON Schema of a role file. It is for completion in editors; `rbac check` knows more."""

from ..policy.clock import EXAMPLE
from ..policy.conditions import ORDERS

Schema = dict[str, object]

_TEXT: Schema = {"type": ["string", "number", "boolean"]}  # an editor reads `007` and `no` as YAML does
_BOOLEAN: Schema = {
    "anyOf": [
        {"type": "boolean"},
        {
            "type": "string",
            "pattern": "^(?:[Yy][Ee][Ss]|[Nn][Oo]|[Oo][Nn]|[Oo][Ff][Ff]|[Tt][Rr][Uu][Ee]|[Ff][Aa][Ll][Ss][Ee])$",
        },
    ]
}
_OF_REQUEST = r"^\s*\{(?:subject|context)\."
_WHEN = r"^\s*(?:[Aa][Ll][Ww][Aa][Yy][Ss]\s*$|[Ii][Ff]\s+\S)"


def _say(description: str, schema: Schema) -> Schema:
    return {"description": description, **schema}


def _either(*schemas: Schema) -> Schema:
    return {"anyOf": list(schemas)}


def _list(item: Schema) -> Schema:
    return _either(item, {"type": "array", "items": item})


def _named(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}


def _keys(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def role_file_schema() -> Schema:
    words = ["create", "read", "update", "delete", "grant", "write", "all", "none", "deny"]
    names, actions, rules = _list(_TEXT), _ref("actions"), _ref("rules")
    permissions = _ref("permissions")
    holdings = _say("Roles, each as ROLE or ROLE@SCOPE.", names)
    enabled = _say("False turns it off.", _BOOLEAN)
    ip_filter = _say(
        "Lines of `allow X` or `deny X`, for an address, a CIDR or a network. The first match decides.", names
    )
    limit = _say(
        "Such as 600/minute, 10/second;600/minute or unlimited; or one for each action.", _either(_TEXT, _named(_TEXT))
    )
    role = _keys(
        name=_say("For display.", _TEXT),
        description=_TEXT,
        enabled=_say("False locks out everyone who holds the role.", _BOOLEAN),
        landing_url=_say("A path or an http(s) URL.", _TEXT),
        locked=_say("Stops tenants from replacing the role.", _either(_BOOLEAN, _keys(**{"except": names}))),
        ceiling_only=_say("Makes the role a plan: it can be a tenant's ceiling, and nobody can hold it.", _BOOLEAN),
        inherits=holdings,
        capabilities=names,
        source_ip_filter=ip_filter,
        permissions=_say("Patterns and their actions, read from the top.", permissions),
        overrides=_say("Settings that replace those of all the subject's roles.", rules),
    )
    until = _say(f"When the role assignment expires, with its time zone, as in {EXAMPLE}.", {"type": "string"})
    term = _keys(role=_TEXT, until=until) | {"required": ["role", "until"]}
    terms = _say("Roles, each as ROLE or ROLE@SCOPE, or as {role: ROLE, until: TIME}.", _list(_either(_TEXT, term)))
    user = _keys(name=_TEXT, enabled=enabled, roles=terms, source_ip_filter=ip_filter, password_hash=_TEXT, dn=_TEXT)
    route = _keys(
        target=_TEXT,
        action=_either(_TEXT, _named(_TEXT)),
        tenant=_TEXT,
        scope=_TEXT,
        fields=_BOOLEAN,
        deferred=_say("The endpoint makes the check itself, once it has the object.", _BOOLEAN),
        message=_say("What a caller who gets 403 is told.", _TEXT),
        conceal=_say("Someone who may not read the target is told that it does not exist.", _BOOLEAN),
        preflight=_say("CORS preflights reach the endpoint, which answers them itself.", _BOOLEAN),
    )
    bound = _say(f'A number, "{{now}}", "{{now - 15m}}", or a time such as {EXAMPLE}.', _TEXT)
    bounds = _keys(**dict.fromkeys(ORDERS, bound)) | {"minProperties": 1}
    any_item = _keys(any=_say("The entries that some one item of the collection must pass.", _ref("entries")))
    entry = _either(_list(_either(_TEXT, {"type": "null"})), bounds, any_item | {"required": ["any"]})
    entries = _named(entry) | {"minProperties": 1}
    condition = entries | {"patternProperties": {_OF_REQUEST: _list(_TEXT)}}
    by_condition = _named(actions) | {"propertyNames": {"pattern": _WHEN}, "minProperties": 1}
    tenant = _keys(
        ceiling=_say("The roles that cap the tenant's subjects, or unlimited.", names),
        master=_say("Its subjects may act in other tenants.", _BOOLEAN),
        roles=_named(_ref("role")),
        users=_named(_ref("user")),
        groups=_named(holdings),
    )
    sections = _keys(
        version={"enum": [1, "1"]},
        products=_say(
            "Each brings the roles PRODUCT:observer, PRODUCT:creator and PRODUCT:admin.",
            _list(_either(_TEXT, _named(_keys(baseline=actions, write_needs_read=_BOOLEAN)))),
        ),
        actions=_say("The app's own actions, and those that each implies.", _list(_either(_TEXT, _named(actions)))),
        networks=_say("Named addresses, for filters.", _named(_either(names, _keys(addresses=names, enabled=enabled)))),
        conditions=_say("Named tests of a request and its object, for rules to use as `if NAME`.", _named(condition)),
        stored_time_zone=_say("The zone of the app's times that have none, such as UTC.", {"type": "string"}),
        capabilities=_say(
            "Reusable rules that only allow.",
            _named(_keys(description=_TEXT, enabled=enabled, permissions=permissions)),
        ),
        roles=_named(_ref("role")),
        groups=_say("The roles that each group from sign-in brings.", _named(holdings)),
        default_roles=_say("Roles that every signed-in subject holds.", names),
        anonymous_roles=_say("The roles of an anonymous user.", names),
        lock_group_roles=_say("A subject with a mapped group takes no roles from its users entry.", _BOOLEAN),
        users=_named(_ref("user")),
        tenants=_say('Accounts. "*" stands for all that are not listed.', _named(tenant)),
        routes=_say(
            "[METHOD] /path, to a target, public or authenticated.",
            _named(_either({"enum": ["public", "authenticated"]}, _TEXT, {**route, "required": ["target"]})),
        ),
        methods=_say("The action of each HTTP method, beyond the defaults.", _named(_TEXT)),
        rate_limits=_keys(subjects=limit, roles=_named(limit), tenants=limit, anonymous=limit, failures=_TEXT),
    )
    definitions = {
        "actions": _list(_either({"enum": words}, _TEXT)),
        "rules": _list(_either(_named(actions), _TEXT)),
        "permissions": _list(_either(_named(_either(actions, by_condition)), _TEXT)),
        "entries": entries | {"propertyNames": {"not": {"pattern": _OF_REQUEST}}},
        "role": role,
        "user": user,
    }
    title = "An rbac-middleware role file"
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": title,
        **sections,
        "definitions": definitions,
    }
