"""Puts the sections of one or more documents together as a model."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import PolicyError, Problem
from ..policy.model import Holdings, Model, Tenant
from ..policy.targets import quoted
from .conditions import ConditionReader, read_time_zone
from .holders import Entries, read_groups, read_holdings, read_users
from .inheritance import Inheritance
from .lint import lint_overrides
from .nodes import Node
from .rates import read_rate_limits
from .reader import Reader
from .roles import RoleReader
from .routes import read_routes
from .tenants import read_tenants
from .vocabulary import Vocabulary

VERSION = 1
SECTIONS = (
    "version",
    "products",
    "actions",
    "networks",
    "conditions",
    "stored_time_zone",
    "capabilities",
    "roles",
    "groups",
    "default_roles",
    "anonymous_roles",
    "lock_group_roles",
    "users",
    "tenants",
    "routes",
    "methods",
    "rate_limits",
)


class Compiled(NamedTuple):
    model: Model
    warnings: list[Problem]
    inheritance: Inheritance  # with its readers, for further.py


def compile_documents(
    documents: Sequence[Node], problems: Sequence[Problem] = (), file: Model | None = None
) -> Compiled:
    """Raises PolicyError if it finds any problem, or if `problems` already holds one.

    `file` has the same `conditions` section. Its conditions are used, so that rules of both can stand together.
    """
    reader = Reader(problems)
    sections = _sections(reader, documents)

    def entries(section: str, what: str) -> Entries:
        return reader.unique((pair for node in sections[section] for pair in reader.pairs(node, f"`{section}`")), what)

    def holdings(section: str) -> Holdings:
        lists = [read_holdings(vocabulary, node, f"`{section}`", roles.shared) for node in sections[section]]
        return tuple(holding for each in lists for holding in each)

    definitions = entries("conditions", "the condition")
    conditions = ConditionReader(reader, definitions, read_time_zone(reader, sections["stored_time_zone"]))
    if file is not None:
        conditions.defined = dict(file.conditions)
    vocabulary = Vocabulary(reader, sections["actions"], sections["products"], sections["networks"], conditions)
    capabilities = entries("capabilities", "the capability")
    roles = RoleReader(vocabulary, capabilities, entries("roles", "the role"))
    has_tenants = bool(sections["tenants"])
    inheritance = Inheritance(roles)
    tenants, unlisted = read_tenants(roles, inheritance, entries("tenants", "the tenant"))
    users = read_users(vocabulary, entries("users", "the user"), roles.shared)
    if has_tenants:
        for node in sections["users"]:
            reader.error(node, "a file with `tenants` has no top-level `users`: move each user to its tenant")
        for node in sections["anonymous_roles"]:
            advice = "remove it, and mark the routes that anyone may use as public"
            reader.error(
                node, f"a file with `tenants` has no `anonymous_roles`, as an anonymous user has no tenant: {advice}"
            )
    locks = reader.unique((("lock_group_roles", node, node) for node in sections["lock_group_roles"]), "the setting")
    products = vocabulary.products
    every_role = {*roles.shared, *(name for tenant in tenants.values() for name in tenant.roles)}
    model = Model(
        actions=vocabulary.actions,
        products=None if products is None else tuple(products),
        write_needs_read=frozenset(name for name, each in (products or {}).items() if each.write_needs_read),
        conditions=conditions.defined,
        capabilities=roles.capabilities,
        roles=roles.shared,
        groups=read_groups(vocabulary, entries("groups", "the group"), roles.shared),
        default_roles=holdings("default_roles"),
        anonymous_roles=holdings("anonymous_roles"),
        lock_group_roles=any(reader.boolean(node, "`lock_group_roles`") for _, node in locks.values()),
        has_tenants=has_tenants,
        tenants=tenants,
        unlisted=unlisted if has_tenants else Tenant(users=users),
        routes=read_routes(vocabulary, entries("routes", "the route"), entries("methods", "the method"), has_tenants),
        rate_limits=read_rate_limits(vocabulary, sections["rate_limits"], dict.fromkeys(sorted(every_role))),
    )
    if reader.errors:
        raise PolicyError(reader.errors)
    for name in capabilities.keys() - roles.used_capabilities:
        reader.warn(capabilities[name][0], f"no role has the capability {quoted(name)}: use it, or remove it")
    for name in vocabulary.network_keys.keys() - vocabulary.used_networks:
        reader.warn(vocabulary.network_keys[name], f"no filter names the network {quoted(name)}: use it, or remove it")
    for name in definitions.keys() - conditions.used:
        reader.warn(definitions[name][0], f"no rule has the condition {quoted(name)}: use it, or remove it")
    if conditions.used:
        lint_overrides(reader, model)
    return Compiled(model, sorted(set(reader.warnings)), inheritance)


def _sections(reader: Reader, documents: Sequence[Node]) -> defaultdict[str, list[Node]]:
    """Each section's node in every document that has it."""
    sections = defaultdict(list)
    for document in documents:
        if document.value == {}:
            reader.error(document, "the file is empty: write at least one section")
        if isinstance(document.value, dict) and "version" in document.value:
            _check_version(document.value["version"][1])
        for name, node in reader.keys(document, "a role file", SECTIONS).items():
            sections[name].append(node)
    return sections


def _check_version(node: Node) -> None:
    # Raised at once: a later format may mean other things by the same keys.
    text = node.value.strip() if isinstance(node.value, str) else ""
    if text != str(VERSION):
        advice = "upgrade rbac-middleware" if text.isdigit() and text.strip("0") else f"write {VERSION}"
        raise PolicyError([node.problem(f"`version` is {quoted(text)}, and this release reads {VERSION}: {advice}")])
