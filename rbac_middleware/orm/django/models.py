"""What a guarded model needs to know of Django's: keys, proxies and children, and querysets."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from django.db import models
from django.utils.tree import Node

from ...errors import ConfigurationError
from ..models import GuardedModel, Relation


class DjangoModel(GuardedModel):
    """A Django model with its `rbac_*` settings."""

    def covers(self, obj: object) -> bool:
        return isinstance(obj, self.model._meta.concrete_model if self.model else models.Model)

    def relation(self, name: str) -> Relation | None:
        field = self._relation_field(name)
        if field is None or field.related_model is None:
            return None
        key = field.attname if isinstance(field, models.ForeignKey) else None
        return Relation(field.related_model, bool(field.one_to_many or field.many_to_many), key)

    def assigned_link(self, row: Any, name: str) -> tuple[object, str] | None:
        """Django copies the key when a link is assigned, unless the linked row had none yet."""
        field = row._meta.pk if name == "pk" else getattr(getattr(row.__class__, name, None), "field", None)
        if (
            not isinstance(field, models.ForeignKey)
            or name == field.name
            or vars(row).get(field.attname, 0) is not None
        ):
            return None
        linked = field.get_cached_value(row, None)
        return None if linked is None else (linked, field.target_field.attname)

    def attribute_names(self) -> Collection[str]:
        return dir(self.model)

    def _default_target(self) -> str:
        if self.model is None:
            raise ConfigurationError(f"{self.owner} has no `queryset` that names its model: give it an `rbac_target`")
        return f"{self.model._meta.app_label}/{self.model._meta.model_name}/{{pk}}"

    def _awaits_key(self, row: Any, name: str, value: object) -> bool:
        keys = [row._meta.pk]
        while keys[-1].is_relation and keys[-1].remote_field.parent_link:
            keys.append(keys[-1].target_field)
        is_generated = isinstance(keys[-1], models.AutoField) or keys[-1].has_default() or keys[-1].db_returning
        is_lacking = value is None or hasattr(value, "resolve_expression")  # a `db_default`
        return is_lacking and bool(is_generated) and name in ("pk", *(key.attname for key in keys))

    def _parent_class(self, link: str) -> Any:
        return self._linked_class(link)

    def _reverse_names(self, link: str, parent: Any) -> Iterator[str]:
        field = self._relation_field(link)
        back = field.remote_field
        name = _attribute_of(back)
        if name and not name.endswith("+"):
            yield name

    def _relation_field(self, name: str) -> Any:
        fields = self.model._meta.get_fields()
        return next((field for field in fields if field.is_relation and _attribute_of(field) == name), None)


def _attribute_of(field: Any) -> str | None:
    name: str | None = field.get_accessor_name() if isinstance(field, models.ForeignObjectRel) else field.name
    return name


def field_names(model: Any) -> list[tuple[str, ...]]:
    """The spellings of each of a model's fields and relations, such as `owner` and `owner_id`."""
    named = ((_attribute_of(field), getattr(field, "attname", None)) for field in model._meta.get_fields())
    return [tuple(dict.fromkeys(name for name in names if name)) for names in named]


def spellings_of(model: Any, name: object) -> tuple[str, ...]:
    """Those of the field that has this name. There are none for anything but a field."""
    name = model._meta.pk.name if name == "pk" else name
    return next((names for names in field_names(model) if name in names), ())


def bases_of(model: Any) -> list[Any]:
    """The models that hold the same rows as a proxy or a child does, nearest first."""
    return [base for base in model.__mro__[1:] if hasattr(base, "_meta") and not base._meta.abstract]


def second_targets(guarded: Iterable[DjangoModel]) -> Iterator[str]:
    """A warning for each proxy or child whose default target gives its base's rows a second name."""
    every = [each for each in guarded if each.model is not None]
    for each in every:
        if each.has_default_target and (bases := bases_of(each.model)):
            root = bases[-1]
            stated = (
                other for base in bases for other in every if other.model is base and not other.has_default_target
            )
            base = next(stated, None) or DjangoModel(root.__qualname__, root)
            target, key = base.target, each.model._meta.pk
            if key != base.model._meta.pk and not (key.is_relation and key.remote_field.parent_link):
                target = target.replace("{pk}", f"{{{base.model._meta.pk.attname}}}")  # the child has a key of its own
            yield (
                f"{each.model.__name__} has rows of {base.model.__name__} under another target, `{each.collection}`, "
                f'so a deny on `{base.collection}` misses them. Set rbac_target = "{target}" on {each.model.__name__}'
            )


def filtered(rows: Any, condition: Any) -> Any:
    """A queryset with `condition` added, in each part if it is a union. None for one that SQL cannot filter."""
    query = rows.query
    if query.is_sliced:
        return None
    if not query.combinator:
        return rows.filter(condition)
    parts = [models.QuerySet(part.model, part.chain()) for part in query.combined_queries]
    if query.combinator != "union" or not all(issubclass(part.model, rows.model) for part in parts):
        return None
    parts = [filtered(part, condition) for part in parts]
    if any(part is None for part in parts):
        return None
    union = rows.all()
    union.query.combined_queries = tuple(part.query for part in parts)
    return union


def is_part_of(rows: Any, whole: Any) -> bool:
    """Whether `rows` is sure to have only rows of `whole`, because it still has each of that queryset's conditions."""
    if rows is whole:
        return True
    if not (isinstance(rows, models.QuerySet) and isinstance(whole, models.QuerySet) and rows.model is whole.model):
        return False
    if whole.query.is_sliced or any(each.query.combinator for each in (rows, whole)):
        return False
    kept = _conditions(rows.query.where)
    return all(any(_is_copy(each, wanted) for each in kept) for wanted in _conditions(whole.query.where))


def _conditions(where: Any) -> list[Any]:
    """The conditions that must all hold."""
    return list(where.children) if where.connector == "AND" and not where.negated else [where]


def _is_copy(one: Any, other: Any) -> bool:
    """A queryset's copy has new branches in its tree of conditions, and the same leaves."""
    if not (isinstance(one, Node) and isinstance(other, Node)):
        return one is other
    is_alike = (one.connector, one.negated, len(one)) == (other.connector, other.negated, len(other))
    return is_alike and all(map(_is_copy, one.children, other.children))
