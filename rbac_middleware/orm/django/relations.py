"""The rows behind each kind of relation, as Django's own attribute would load them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from django.db import models, router
from django.db.models.fields import related_descriptors as descriptors

from ...errors import ConfigurationError
from ...policy.targets import quoted
from ..columns import NotInSQL, adds_any
from .internals import can_be_narrowed

_OWN_JOIN = frozenset(["get_extra_restriction", "get_extra_descriptor_filter"])


class Join(NamedTuple):
    """A row is related where its `own` fields equal `theirs`, which `way_back` names from the related model."""

    owner: Any
    model: Any
    own: Sequence[Any]
    theirs: Sequence[Any]
    way_back: Sequence[str]
    to_many: bool
    holds_key: bool = False
    generic: Any = None  # the field, if it is a GenericRelation

    def rows(self) -> Any:
        """The rows that are related to any row. A manager may depend on the request, so this is never remembered."""
        options = self.model._meta
        rows = (options.default_manager if self.to_many else options.base_manager).all()
        name = self.model.__name__
        if not can_be_narrowed(rows):
            raise ConfigurationError(f"the manager of {name} picks among its rows, as with a slice: let it only filter")
        if router.db_for_write(self.model) != router.db_for_write(self.owner):
            raise ConfigurationError(f"{name} is in another database than {self.owner.__name__}, so SQL cannot join it")
        # This makes a join of its own for a many-to-many table, even if the manager has one. `values` uses the latest.
        present = {f"{each}__isnull": False for each in self.way_back}
        return rows.filter(**present, **self.content_type(self.owner)).order_by()

    def content_type(self, owner: Any) -> Mapping[str, str]:
        """The lookups that keep a GenericRelation to the rows of one model. A subclass has rows of its own."""
        if self.generic is None:
            return {}
        options = (owner._meta.concrete_model if self.generic.for_concrete_model else owner)._meta
        kind = self.generic.content_type_field_name
        return {f"{kind}__app_label": options.app_label, f"{kind}__model": options.model_name}


class AsText(models.Func):  # type: ignore[misc]
    """An integer key, as a GenericRelation stores it. In MySQL, a CAST would bring a collation of its own."""

    template = "CAST(%(expressions)s AS TEXT)"
    output_field = models.TextField()

    def as_mysql(self, compiler: Any, connection: Any) -> Any:
        return self.as_sql(compiler, connection, template="CONCAT(%(expressions)s)")


def join_of(model: Any, name: str) -> Join | None:
    """None unless the attribute is one of Django's relations."""
    found = getattr(model, name, None)
    if isinstance(found, descriptors.ManyToManyDescriptor):
        return _many_to_many(model, found.field, found.reverse)
    if isinstance(found, descriptors.ForwardManyToOneDescriptor):
        field = _plain(found.field, name)
        own, theirs = field.local_related_fields, field.foreign_related_fields
        return Join(model, field.related_model, own, theirs, _names(theirs), to_many=False, holds_key=True)
    if isinstance(found, descriptors.ReverseOneToOneDescriptor):
        return _reverse(model, _plain(found.related.field, name), to_many=False)
    if isinstance(found, descriptors.ReverseManyToOneDescriptor):
        field = _plain(found.field, name)
        return _generic(model, field) if hasattr(field, "object_id_field_name") else _reverse(model, field, True)
    return None


def _plain(field: Any, name: str) -> Any:
    if adds_any(type(field), "django", _OWN_JOIN):
        raise NotInSQL(f"but the field of {quoted(name)} adds to its join, which `where` cannot follow")
    return field


def _names(fields: Sequence[Any]) -> list[str]:
    return [field.attname for field in fields]


def _reverse(model: Any, field: Any, to_many: bool) -> Join:
    theirs = field.local_related_fields
    return Join(model, field.model, field.foreign_related_fields, theirs, _names(theirs), to_many)


def _many_to_many(model: Any, field: Any, reverse: bool) -> Join:
    if reverse:
        target, way_back, key = field.model, field.name, field.m2m_reverse_field_name()
    else:
        target, way_back, key = field.related_model, field.related_query_name(), field.m2m_field_name()
    key = field.remote_field.through._meta.get_field(key)
    return Join(model, target, [key.target_field], [key], [way_back], to_many=True)


def _generic(model: Any, field: Any) -> Join:
    theirs = [field.related_model._meta.get_field(field.object_id_field_name)]
    return Join(model, field.related_model, [model._meta.pk], theirs, _names(theirs), True, generic=field)
