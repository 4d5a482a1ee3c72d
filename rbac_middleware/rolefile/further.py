"""Reads further tenants and users against a policy that is compiled already, at the cost of those alone."""

from collections.abc import Collection
from copy import copy

from ..errors import PolicyError
from ..policy.model import Holdings, Role, Tenant
from .compiler import Compiled
from .holders import VisibleRoles, read_groups
from .nodes import Node
from .reader import Reader
from .roles import RoleReader
from .tenants import read_tenants
from .vocabulary import Vocabulary


def vocabulary_for(compiled: Compiled, reader: Reader) -> Vocabulary:
    """The policy's names, with problems going to `reader`."""
    vocabulary = copy(compiled.inheritance.roles.vocabulary)
    vocabulary.conditions = copy(vocabulary.conditions)
    vocabulary.reader = vocabulary.conditions.reader = reader
    return vocabulary


def _roles_for(compiled: Compiled, reader: Reader) -> RoleReader:
    roles = copy(compiled.inheritance.roles)
    roles.vocabulary, roles.reader, roles.damaged = vocabulary_for(compiled, reader), reader, set()
    return roles


def compile_tenants(compiled: Compiled, section: Node, also: Role | None = None) -> dict[str | None, Tenant]:
    """The tenants of a `tenants` section. `also` counts as one more shared role. Raises PolicyError."""
    reader = Reader()
    inheritance = copy(compiled.inheritance)
    roles = inheritance.roles = _roles_for(compiled, reader)
    inheritance.errors = reader.errors
    if also is not None:
        roles.shared = {**roles.shared, also.key: also}
    tenants, _ = read_tenants(roles, inheritance, reader.unique(reader.pairs(section, "`tenants`"), "the tenant"))
    if reader.errors:
        raise PolicyError(reader.errors)
    return tenants


def compile_role(compiled: Compiled, key: Node, value: Node, own: Collection[str]) -> Role:
    """One of a tenant's roles, which `own` names, without the checks that follow `inherits`. Raises PolicyError."""
    reader, name = Reader(), str(key.value)
    roles = _roles_for(compiled, reader).of_tenant({name: (key, value)}, own)
    if reader.errors:
        raise PolicyError(reader.errors)
    return roles[name]


def compile_group(compiled: Compiled, key: Node, value: Node, own: Collection[str]) -> Holdings:
    """A group of the tenant whose roles `own` names. Raises PolicyError."""
    reader, name, visible = Reader(), str(key.value), VisibleRoles(own, compiled.model.roles)
    groups = read_groups(vocabulary_for(compiled, reader), {name: (key, value)}, visible)
    if reader.errors:
        raise PolicyError(reader.errors)
    return groups[name]


def outline(compiled: Compiled) -> dict[tuple[str, str], object]:
    """All that reading a tenant asks about a shared role or capability that it names and does not replace."""
    inheritance, roles = compiled.inheritance, compiled.model.roles
    return {
        **{("capabilities", name): tuple(products) for name, products in inheritance.capabilities.items()},
        **{
            ("roles", name): (roles[name].ceiling_only, summary.grants, *summary.products)
            for name, summary in inheritance.shared.items()
        },
    }
