"""Reads further tenants and users against a policy that is compiled already, at the cost of those alone."""

from copy import copy

from ..errors import PolicyError
from ..policy.model import Role, Tenant
from .compiler import Compiled
from .nodes import Node
from .reader import Reader
from .tenants import read_tenants
from .vocabulary import Vocabulary


def vocabulary_for(compiled: Compiled, reader: Reader) -> Vocabulary:
    """The policy's names, with problems going to `reader`."""
    vocabulary = copy(compiled.inheritance.roles.vocabulary)
    vocabulary.conditions = copy(vocabulary.conditions)
    vocabulary.reader = vocabulary.conditions.reader = reader
    return vocabulary


def compile_tenants(compiled: Compiled, section: Node, also: Role | None = None) -> dict[str | None, Tenant]:
    """The tenants of a `tenants` section. `also` counts as one more shared role. Raises PolicyError."""
    reader = Reader()
    inheritance = copy(compiled.inheritance)
    roles = inheritance.roles = copy(inheritance.roles)
    roles.vocabulary, roles.reader, roles.damaged = vocabulary_for(compiled, reader), reader, set()
    inheritance.errors = reader.errors
    if also is not None:
        roles.shared = {**roles.shared, also.key: also}
    tenants, _ = read_tenants(roles, inheritance, reader.unique(reader.pairs(section, "`tenants`"), "the tenant"))
    if reader.errors:
        raise PolicyError(reader.errors)
    return tenants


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
