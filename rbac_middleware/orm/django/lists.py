"""Django's fields as the plan sees them, and a statement as Django's condition."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from django.conf import settings
from django.core.exceptions import EmptyResultSet, FieldError, FullResultSet
from django.db import connection as default_connection
from django.db import models

from ...errors import ConfigurationError
from ...policy.targets import quoted
from ..columns import BOOLEANS, Column, Columns, Kind, Relation, adds_any, check_keys, replaces_none
from ..lists import dialects
from ..lists.formula import Formula
from ..lists.statement import Parameter, Statement, Subquery, statement_for
from .internals import correlated, fields_only, with_test
from .relations import AsText, join_of

# A field of the app's that has one of these may give its objects other values than the database holds.
_CONVERSIONS = frozenset(
    [
        "from_db_value",
        "get_db_converters",
        "select_format",
        "descriptor_class",
        "get_prep_value",
        "get_db_prep_value",
        "get_db_prep_save",
        "get_placeholder",
        "get_placeholder_sql",
    ]
)
_OWN_SQL_TYPE = frozenset(["db_type"])
_KINDS = {
    models.CharField: Kind.TEXT,
    models.TextField: Kind.TEXT,
    models.IntegerField: Kind.INTEGER,
    models.DecimalField: Kind.DECIMAL,
    models.BooleanField: Kind.BOOLEAN,
    models.UUIDField: Kind.UUID,
    models.DateTimeField: Kind.INSTANT,
    models.DateField: Kind.DATE,
}


class DjangoTable:
    """A Django model, as a `Table`."""

    def __init__(self, model: Any, extra: Mapping[str, object]) -> None:
        self._model = model
        self._extra = {name: self._given(name, value) for name, value in extra.items()}

    def with_columns(self, extra: Mapping[str, object]) -> "DjangoTable":
        return DjangoTable(self._model, extra)

    def column(self, name: str) -> Column | None:
        if name in self._extra:
            return self._extra[name]
        if name != "pk" and isinstance(getattr(self._model, name, None), property):
            return None  # it may hide a field of that name, and `check` would read the property
        options = self._model._meta
        for field in options.concrete_fields:
            if name == field.attname or (name == "pk" and field is options.pk):
                return _stored(field, name)
            if name == field.name:  # the related object, not its key
                return Column(name, (models.F(field.attname), field), Kind.OTHER, field.null)
        return None

    def relation(self, name: str) -> Relation | None:
        join = None if name in self._extra else join_of(self._model, name)
        if join is None:
            return None
        keys = [_stored(field, field.attname) for field in join.own]
        for place, field in enumerate(join.theirs):
            key, theirs = keys[place], _stored(field, field.attname)
            if join.generic and (key.kind, theirs.kind) == (Kind.INTEGER, Kind.TEXT):
                keys[place] = _described(key.name, AsText(key.expression[0]), models.TextField(), key.nullable)
            else:
                check_keys(key, theirs)
        columns = Columns(DjangoTable(join.model, {}))
        return Relation(columns, join, tuple(keys), join.to_many, tuple(keys) if join.holds_key else ())

    def _given(self, name: str, value: object) -> Column:
        what = f"{quoted(name)} in `columns`"
        expression = models.F(value) if isinstance(value, str) else value
        try:
            query = models.QuerySet(self._model).annotate(rbac_column=expression).query
            resolved = query.annotations["rbac_column"]
            field = resolved.output_field
        except (FieldError, TypeError) as error:
            raise ConfigurationError(f"{what} is not a path or an expression of the model: {error}") from error
        steps = [join.join_field for join in query.alias_map.values() if hasattr(join, "join_field")]
        if not all(isinstance(step, models.ForeignKey | models.OneToOneRel) for step in steps):
            raise ConfigurationError(
                f"{what} leads to many rows, and would leak them: give a path that leads to one row"
            )
        if resolved.contains_aggregate or resolved.contains_over_clause:
            raise ConfigurationError(f"{what} depends on other rows of the list: give a `Subquery`")
        if any(hasattr(part, "get_external_cols") and not part.get_external_cols() for part in _parts_of(resolved)):
            raise ConfigurationError(f"{what} is the same for every row: correlate it with `OuterRef`")
        return _described(name, expression, field, True)

    def condition(self, formula: Formula, one_row: bool = False) -> Any:
        if isinstance(formula, bool):
            return ~models.Q(pk__in=[]) if formula else models.Q(pk__in=[])
        return _condition(self._model, statement_for(formula, one_row))


def _condition(model: Any, statement: Statement) -> Any:
    return models.Q(_Allowed(_Sql(model, statement), True))


def _parts_of(expression: Any) -> Iterator[Any]:
    """The expression and all within it. Django's own `flatten` stops at a `Q`, such as `Exists(a) | Exists(b)`."""
    yield expression
    for part in getattr(expression, "get_source_expressions", list)():
        yield from _parts_of(part)


def _stored(field: Any, name: str) -> Column:
    return _described(name, models.F(field.attname), field, field.null)


def _described(name: str, expression: Any, field: Any, nullable: bool) -> Column:
    while isinstance(field, models.ForeignKey) or getattr(field, "generated", False):
        nullable |= not field.is_relation  # a generated field does not say
        field = field.target_field if field.is_relation else field.output_field
    kind = _kind_of(type(field))
    column = Column(name, (expression, field), kind, nullable or kind is Kind.JSON)
    column.padded = kind is Kind.TEXT and adds_any(type(field), "django", _OWN_SQL_TYPE)  # which may be CHAR(n)
    column.hides_null = kind in (Kind.JSON, Kind.OTHER) and _hides_null(field)
    column.collation = getattr(field, "db_collation", None)
    if kind is Kind.INSTANT and not settings.USE_TZ:
        column.kind, column.read_as_local = Kind.DATETIME, True
    elif kind is Kind.BOOLEAN:
        column.members = BOOLEANS
    elif kind is Kind.DECIMAL:
        column.digits, column.places = field.max_digits, 10 if field.decimal_places is None else field.decimal_places
    return column


def _hides_null(field: Any) -> bool:
    if isinstance(field, models.FileField):
        return True  # without a file, the attribute is an empty FieldFile
    reads = hasattr(field, "from_db_value") and replaces_none(field.from_db_value, field, default_connection)
    return reads or replaces_none(field.get_prep_value)


def _kind_of(declared: type) -> Kind:
    if issubclass(declared, models.JSONField):
        return Kind.JSON
    if adds_any(declared, "django", _CONVERSIONS):
        return Kind.OTHER
    return next((kind for base, kind in _KINDS.items() if issubclass(declared, base)), Kind.OTHER)


class _Sql(models.Func):  # type: ignore[misc]
    """The statement, with its columns and subqueries as the expressions that Django resolves."""

    def __init__(self, model: Any, statement: Statement) -> None:
        parts = [each for each in statement.arguments if not isinstance(each, Parameter)]
        expressions = [each.expression[0] if isinstance(each, Column) else _related_keys(each) for each in parts]
        super().__init__(*expressions, output_field=models.BooleanField())
        self.model, self.statement = model, statement

    def resolve_expression(self, query: Any = None, *arguments: Any, **options: Any) -> Any:
        """Django would look the names up in any model, so the first call checks it. Outer queries call again."""
        if self.model is None:
            return super().resolve_expression(query, *arguments, **options)
        joins = [each.relation.join for each in self.statement.arguments if isinstance(each, Subquery)]
        if not issubclass(query.model, self.model._meta.concrete_model) or any(
            join.content_type(query.model) != join.content_type(self.model) for join in joins
        ):
            raise ConfigurationError(f"this condition is about {self.model.__name__}, not {query.model.__name__}")
        with fields_only(query):
            resolved = super().resolve_expression(query, *arguments, **options)
        resolved.model = None
        return resolved

    def as_sql(self, compiler: Any, connection: Any, **_: Any) -> tuple[str, list[object]]:
        dialect = dialects.dialect_of(connection.vendor)
        expressions = iter(self.get_source_expressions())
        compiled: list[tuple[str, Any]] = []
        for each in self.statement.arguments:
            if isinstance(each, Parameter):
                compiled.append(_bound(each, dialect, connection))
            elif isinstance(each, Column):
                compiled.append(_compiled(next(expressions), dialect, compiler))
            else:
                keys = [compiled[place] for place in each.correlation.keys]
                compiled.append(_some_related(each, next(expressions), keys, dialect, compiler))
        parameters: list[object] = []

        def argument(place: int) -> str:
            sql, values = compiled[place]
            parameters.extend(values)
            return f"({sql})" if isinstance(self.statement.arguments[place], Column) else str(sql)

        return dialects.write(self.statement.shape, dialect, argument), parameters


class _Keys(models.Subquery):  # type: ignore[misc]
    """A key may have several columns. Django 6 asks a plain `Subquery` for its one type, but not a subclass."""


def _related_keys(subquery: Subquery) -> Any:
    """The keys of the related rows that meet the statement."""
    join = subquery.relation.join
    return _Keys(join.rows().filter(_condition(join.model, subquery.statement)).values(*join.way_back))


def _some_related(
    subquery: Subquery, resolved: Any, keys: list[tuple[str, Any]], dialect: str, compiler: Any
) -> tuple[str, list[object]]:
    correlation, parameters = subquery.correlation, []
    if correlation.is_list(dialect):
        parameters = [value for _, values in keys for value in values]
    else:
        resolved = correlated(resolved, keys)
        if correlation.may_be_confused(dialect):
            resolved = with_test(resolved, dialects.NEVER_REMEMBERED)
    try:
        select, values = compiler.compile(resolved)
    except EmptyResultSet:  # the manager has no rows
        return "1 = 0", []
    return correlation.write(dialect, [sql for sql, _ in keys], select), [*parameters, *values]


def _compiled(expression: Any, dialect: str, compiler: Any) -> Any:
    """A column's SQL. Django raises where it knows the value in advance, and would take that for the whole answer."""
    if dialect == dialects.MYSQL:
        keys = [key for part in _parts_of(expression) for key in getattr(part, "get_external_cols", list)()]
        if any(_described("", key, key.target, True).kind is not Kind.INTEGER for key in keys):
            expression = with_test(expression, dialects.NEVER_REMEMBERED)
    try:
        return compiler.compile(expression)
    except FullResultSet:
        known: object = True
    except EmptyResultSet:
        known = getattr(expression, "empty_result_set_value", NotImplemented)
        if known is NotImplemented:
            known = False if expression.conditional else None
    return compiler.compile(models.Value(known, expression.output_field))


def _bound(value: Parameter, dialect: str, connection: Any) -> tuple[str, list[object]]:
    data = value.data if value.many else [value.data]
    if value.like:
        _, field = value.like.expression
        data = [field.get_db_prep_value(each, connection) for each in data]
    elif value.convert is dialects.time_bound:
        operator, moment = value.data
        data = [dialects.time_bound((operator, _as_stored(moment, dialect, connection)), dialect)]
    elif value.convert:
        data = [value.convert(each, dialect) for each in data]
    return f"({', '.join(['%s'] * len(data))})" if value.many else "%s", data


def _as_stored(moment: Any, dialect: str, connection: Any) -> Any:
    """SQLite and MySQL hold an instant as the clock's reading in the connection's zone, which is usually UTC."""
    if dialect == dialects.POSTGRESQL or not isinstance(moment, datetime) or moment.tzinfo is None:
        return moment
    clock = moment.astimezone(connection.timezone)
    if clock.fold:
        raise ConfigurationError(
            f"the database keeps times in {connection.timezone_name}, where {clock:%Y-%m-%d %H:%M} comes twice: "
            "keep them in UTC, with no TIME_ZONE in DATABASES"
        )
    return clock


class _Allowed(models.Lookup):  # type: ignore[misc]
    """For MySQL, Django adds `= True` to any condition but a lookup, and that hides it from every index."""

    prepare_rhs = False

    def as_sql(self, compiler: Any, connection: Any) -> Any:
        return compiler.compile(self.lhs)
