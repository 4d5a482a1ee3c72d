"""Reads further entries against a policy that is compiled already, at the cost of those alone."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace

from ..errors import PolicyError
from ..policy.model import Capability, Holdings, Role, Tenant
from .compiler import Compiled
from .holders import Entries, VisibleRoles, read_groups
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


@contextmanager
def _strict_reader() -> Iterator[Reader]:
    yield (reader := Reader())
    if reader.errors:
        raise PolicyError(reader.errors)


def with_roles(compiled: Compiled, roles: Mapping[str, Role]) -> Compiled:
    """The policy with its shared roles in another form."""
    inheritance = copy(compiled.inheritance)
    inheritance.roles = _roles_for(compiled, Reader())
    inheritance.roles.shared = roles
    return Compiled(replace(compiled.model, roles=roles), compiled.warnings, inheritance)


def with_shared(
    compiled: Compiled,
    roles: Mapping[str, Role],
    capabilities: Mapping[str, Capability],
    groups: Mapping[str, Holdings],
    plans: Collection[str],
) -> Compiled:
    """The policy with these in place of its own. It looks none of them up, so nothing checks how they fit together."""
    model, _, inheritance = with_roles(compiled, roles)
    inheritance.shared, inheritance.heirs = {}, defaultdict(list)
    inheritance.roles.capabilities, inheritance.roles.vocabulary.plans = capabilities, plans
    return Compiled(replace(model, capabilities=capabilities, groups=groups), [], inheritance)


def with_networks(compiled: Compiled, gone: Collection[str], section: Node) -> Compiled:
    """The policy with other networks, for what is read from now on. Raises PolicyError."""
    inheritance = copy(compiled.inheritance)
    with _strict_reader() as reader:
        inheritance.roles = _roles_for(compiled, reader)
        vocabulary = inheritance.roles.vocabulary
        kept = {name: network for name, network in vocabulary.networks.items() if name not in gone}
        vocabulary.network_keys = {}
        vocabulary.networks = kept | vocabulary.read_networks([section])
    return compiled._replace(inheritance=inheritance)


def with_unlisted(compiled: Compiled, entries: Entries) -> Compiled:
    """The policy with another "*", or with none. Its listed tenants keep their ceilings. Raises PolicyError."""
    with _strict_reader() as reader:
        _, unlisted = read_tenants(_roles_for(compiled, reader), compiled.inheritance, entries)
    return compiled._replace(model=replace(compiled.model, unlisted=unlisted))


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
    name = str(key.value)
    with _strict_reader() as reader:
        return _roles_for(compiled, reader).of_tenant({name: (key, value)}, own)[name]


def compile_shared_role(compiled: Compiled, key: Node, value: Node) -> Role:
    """One that is not built in, without the checks that follow `inherits`. Raises PolicyError."""
    with _strict_reader() as reader:
        return _roles_for(compiled, reader).custom(str(key.value), key, value, compiled.model.roles, shared=True)


def compile_capability(compiled: Compiled, key: Node, value: Node) -> Capability:
    """Raises PolicyError."""
    with _strict_reader() as reader:
        return _roles_for(compiled, reader).capability(str(key.value), key, value)


def compile_group(compiled: Compiled, key: Node, value: Node, own: Collection[str]) -> Holdings:
    """A group of the tenant whose roles `own` names, or a shared one. Raises PolicyError."""
    name, visible = str(key.value), VisibleRoles(own, compiled.model.roles)
    with _strict_reader() as reader:
        return read_groups(vocabulary_for(compiled, reader), {name: (key, value)}, visible)[name]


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
