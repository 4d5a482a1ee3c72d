"""What a guarded model needs to know of SQLAlchemy's: keys, relationships and subclasses."""

import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm

from ...errors import ConfigurationError
from ..models import SETTINGS, GuardedModel, Relation


class SQLAlchemyModel(GuardedModel):
    """A mapped class with its `rbac_*` settings."""

    def relation(self, name: str) -> Relation | None:
        declared = sa.inspect(self.model).relationships.get(name)
        if declared is None:
            return None
        keys = [key for key, links in self._links_by_key.items() if name in dict(links)]
        return Relation(declared.mapper.class_, bool(declared.uselist), keys[0] if len(keys) == 1 else None)

    def assigned_link(self, row: object, name: str) -> tuple[object, str] | None:
        for link, key in self._links_by_key.get(name, ()):
            if added := sa.inspect(row).attrs[link].history.added:
                return added[0], key
        return None

    @functools.cached_property
    def _links_by_key(self) -> Mapping[str, list[tuple[str, str]]]:
        """For each foreign key: the relationships that fill it, each with the linked row's attribute."""
        mapper = sa.inspect(self.model)
        found: dict[str, list[tuple[str, str]]] = {}
        for each in mapper.relationships:
            for theirs, ours in each.synchronize_pairs if each.direction is orm.MANYTOONE else ():
                key = each.mapper.get_property_by_column(theirs).key
                found.setdefault(mapper.get_property_by_column(ours).key, []).append((each.key, key))
        return found

    def attribute_names(self) -> Collection[str]:
        return {*sa.inspect(self.model).attrs.keys(), *dir(self.model)}

    def check_listable(self) -> None:
        for mapper in sa.inspect(self.model).self_and_descendants:
            for name in SETTINGS:
                own, theirs = getattr(self.model, name, None), getattr(mapper.class_, name, None)
                if own is not theirs and not (isinstance(own, str) and own == theirs):
                    raise ConfigurationError(
                        f"rows of {self.owner} may be of {mapper.class_.__name__}, which has another `{name}`, "
                        "so no one condition is right for them all: set it on the base class alone"
                    )

    def _awaits_key(self, row: object, name: str, value: object) -> bool:
        state = sa.inspect(row)
        mapped = state.mapper.column_attrs.get(name)
        return (
            value is None and not state.has_identity and any(map(_is_generated_key, mapped.columns if mapped else ()))
        )

    def _parent_class(self, link: str) -> Any:
        return self._linked_class(link)

    def _reverse_names(self, link: str, parent: object) -> Iterator[str]:
        mapper = sa.inspect(self.model)
        forward = mapper.relationships[link]
        if forward.back_populates:
            yield forward.back_populates
            return
        pairs = {(remote, local) for local, remote in forward.local_remote_pairs}
        for each in forward.mapper.relationships:
            if mapper.isa(each.mapper) and set(each.local_remote_pairs) == pairs:
                yield each.key


def _is_generated_key(column: object) -> bool:
    if not isinstance(column, sa.Column) or not column.primary_key or column.foreign_keys:
        return False
    return column is column.table.autoincrement_column or any(
        each is not None for each in (column.default, column.server_default)
    )
