"""One way to make a table and ask for its lists, through either library on any database."""

import itertools
from typing import NamedTuple

import pymysql
import sqlalchemy as sa
from django.apps.registry import Apps
from django.conf import settings
from django.db import connections, models
from sqlalchemy import orm
from sqlalchemy.dialects import mysql

from ..support.apps import django_app

_numbers = itertools.count()

# Each of these ignores letter case. MariaDB's also ignore accents and trailing spaces.
BLIND = {"sqlite": "NOCASE", "postgresql": "blind", "mysql": "utf8mb4_unicode_ci"}
# And these are awkward in other ways: one ignores trailing spaces, and one lacks most characters.
ODD = {"sqlite": "RTRIM", "postgresql": "und-x-icu", "mysql": "latin1_swedish_ci"}


class Table(NamedTuple):
    model: type
    rows: list  # as the library reads them back


class SQLAlchemySite:
    def __init__(self, url):
        self.engine = sa.create_engine(url)
        self.database = self.engine.dialect.name
        if self.database == "postgresql":
            with self.engine.begin() as connection:
                options = "provider = icu, locale = 'und-u-ks-level1', deterministic = false"
                connection.exec_driver_sql(f"CREATE COLLATION blind ({options})")
        self.session = orm.Session(self.engine.execution_options(isolation_level="AUTOCOMMIT"), expire_on_commit=False)
        self.types = {
            "text": sa.String(60),
            "blind": sa.String(60, collation=BLIND[self.database]),
            "odd": sa.String(60, collation=ODD[self.database]),
            "long": sa.Text(),
            "integer": sa.Integer(),
            "big": sa.BigInteger(),
            "boolean": sa.Boolean(),
            "decimal": sa.Numeric(10, 2),
            "uuid": sa.Uuid(),
            "float": sa.Float().with_variant(mysql.DOUBLE(asdecimal=False), "mysql"),
            "date": sa.Date(),
            "datetime": sa.DateTime().with_variant(mysql.DATETIME(fsp=6), "mysql"),
            "json": sa.JSON(),
        }

    def table(self, rows, indexed=(), **kinds):
        """A kind is a key of `types`, or a type of the library's own. Ids count from 1."""
        columns = {name: sa.Column(self.types.get(kind, kind), index=name in indexed) for name, kind in kinds.items()}
        name, key = f"table_{next(_numbers)}", sa.Column(sa.Integer, primary_key=True)
        model = type(name, (orm.declarative_base(),), {"__tablename__": name, "id": key, **columns})
        model.metadata.create_all(self.engine)
        with self.engine.begin() as connection:
            connection.execute(model.__table__.insert(), [{"id": id, **row} for id, row in enumerate(rows, start=1)])
        return Table(model, self.session.scalars(sa.select(model)).all())

    def ids(self, model, condition):
        return set(self.session.scalars(sa.select(model.id).where(condition)))

    def answers(self, model, condition):
        return dict(self.session.execute(sa.select(model.id, condition)).all())

    def sql(self, model, condition):
        """The statement's text and parameters, as the driver gets them."""
        sent = []

        def note(connection, cursor, statement, parameters, context, many):
            sent.append((statement, parameters))

        with self.engine.connect() as connection:
            sa.event.listen(connection, "before_cursor_execute", note)
            connection.execute(sa.select(model.id).where(condition)).all()
        return sent[0]

    def run(self, statement, parameters=()):
        return self.session.connection().exec_driver_sql(statement, parameters)

    def close(self):
        self.session.close()
        self.engine.dispose()


class DjangoSite:
    """Other tests may have configured Django already, so this adds a connection to whatever is there."""

    def __init__(self, url):
        if not settings.configured:
            django_app(lambda path: [])
        settings.USE_TZ = True  # the default only since Django 5
        pymysql.install_as_MySQLdb()
        url = sa.make_url(url)
        self.database, self.alias = url.get_backend_name(), f"lists_{next(_numbers)}"
        engine = "django.db.backends." + self.database.replace("sqlite", "sqlite3")
        given = {"ENGINE": engine, "NAME": url.database, "USER": url.username, "HOST": url.host, "PORT": url.port}
        given["OPTIONS"] = {"charset": "utf8mb4"} if self.database == "mysql" else {}
        connections.settings[self.alias] = connections.configure_settings({"default": given})["default"]
        self.connection = connections[self.alias]
        self.apps = Apps([__package__])  # a registry of its own, whose one app is this folder
        self.types = {
            "text": (models.CharField, {"max_length": 60}),
            "blind": (models.CharField, {"max_length": 60, "db_collation": BLIND[self.database]}),
            "odd": (models.CharField, {"max_length": 60, "db_collation": ODD[self.database]}),
            "long": (models.TextField, {}),
            "integer": (models.IntegerField, {}),
            "big": (models.BigIntegerField, {}),
            "boolean": (models.BooleanField, {}),
            "decimal": (models.DecimalField, {"max_digits": 10, "decimal_places": 2}),
            "uuid": (models.UUIDField, {}),
            "float": (models.FloatField, {}),
            "date": (models.DateField, {}),
            "datetime": (models.DateTimeField, {}),
            "json": (models.JSONField, {}),
        }

    def table(self, rows, indexed=(), **kinds):
        model = self.model(indexed, **kinds)
        self.all(model).bulk_create([model(id=id, **row) for id, row in enumerate(rows, start=1)])
        return Table(model, list(self.all(model).order_by("id")))

    def model(self, indexed=(), **kinds):
        fields = {"id": models.IntegerField(primary_key=True)}
        for name, kind in kinds.items():
            if isinstance(kind, str):
                field, options = self.types[kind]
                kind = field(null=True, db_index=name in indexed, **options)
            fields[name] = kind
        name = f"Model{next(_numbers)}"
        meta = type("Meta", (), {"app_label": "lists", "apps": self.apps})
        model = type(name, (models.Model,), {"__module__": __name__, "Meta": meta, **fields})
        with self.connection.schema_editor() as editor:
            editor.create_model(model)
        return model

    def all(self, model):
        return models.QuerySet(model, using=self.alias)

    def ids(self, model, condition):
        return set(self.all(model).filter(condition).values_list("id", flat=True))

    def answers(self, model, condition):
        return dict(self.all(model).annotate(answer=condition).values_list("id", "answer"))

    def sql(self, model, condition):
        return self.all(model).filter(condition).values("id").query.get_compiler(self.alias).as_sql()

    def run(self, statement, parameters=()):
        cursor = self.connection.cursor()
        cursor.execute(statement, parameters)
        return cursor.cursor

    def close(self):
        self.connection.close()
        del connections[self.alias], connections.settings[self.alias]
