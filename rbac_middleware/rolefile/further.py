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


def outline(compiled: Compiled) -> set[object]:
    """What reading a tenant asks about the shared roles and capabilities, unless it replaces one of those roles.

    So such a tenant reads the same under any policy whose outline has all of this one's.
    """
    inheritance, roles = compiled.inheritance, compiled.model.roles
    return {
        ("a role is named unlimited", "unlimited" in roles),
        *(("capability", name, *products) for name, products in inheritance.capabilities.items()),
        *(
            ("role", name, roles[name].ceiling_only, summary.grants, *summary.products)
            for name, summary in inheritance.shared.items()
        ),
    }
