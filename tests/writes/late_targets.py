"""A program that starts with no guarded model, and then guards one: `late_targets LIBRARY ROAD`.

It checks that nothing is wrapped at first, and prints what becomes of a forbidden write afterwards.
"""

import sys

import flask
from rbac_middleware.adapters.flask import RBAC

from rbac_middleware import Guard, Subject, authenticated, parse_policy

TARGET = "app/rows/{id}"


class Plain:
    """A base of every model here."""


class WithSQLAlchemy:
    def __init__(self):
        import sqlalchemy as sa
        from sqlalchemy import orm

        self.sa, self.orm, self.engine = sa, orm, sa.create_engine("sqlite://")

    def hooks(self):
        methods = self.orm.Session.flush, self.orm.SessionTransaction.commit
        return methods, len(self.orm.Session().dispatch.do_orm_execute), self.sa.Engine._has_events

    def define(self, name, base=None, **settings):
        if base is None:
            base = type("Base", (Plain, self.orm.DeclarativeBase), {})
            settings |= {"__tablename__": name, "id": self.orm.mapped_column(self.sa.Integer, primary_key=True)}
        model = type(name, (base,), settings)
        model.metadata.create_all(self.engine)
        return model

    def insert(self, model):
        with self.orm.Session(self.engine) as session, session.begin():
            session.add(model())

    def count(self, model):
        with self.orm.Session(self.engine) as session:
            return session.query(model).count()


class WithDjango:
    def __init__(self):
        import django
        from django.conf import settings

        settings.configure(DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}})
        django.setup()

    def hooks(self):
        from django.db import models, transaction

        owners = models.Model, models.QuerySet, models.deletion.Collector, transaction.Atomic
        return [dict(vars(each)) for each in owners]

    def define(self, name, base=None, **settings):
        from django.db import connection, models

        meta = type("Meta", (), {"app_label": "app", "proxy": base is not None})
        model = type(name, (base,) if base else (Plain, models.Model), {"Meta": meta, "__module__": "app", **settings})
        if base is None:
            with connection.schema_editor() as editor:
                editor.create_model(model)
        return model

    def insert(self, model):
        model().save()

    def count(self, model):
        return model.objects.count()


def serve(**options):
    app, policy = flask.Flask(__name__, static_folder=None), parse_policy({"roles": {}})
    RBAC(app, Guard(policy, identity=lambda request: Subject("ana"), **options))
    app.post("/")(authenticated(lambda: flask.request.environ["work"]() or ""))
    return lambda work: app.test_client().post("/", environ_base={"work": work}).status_code


def main(library, road):
    orm = {"sqlalchemy": WithSQLAlchemy, "django": WithDjango}[library]()
    before, row = orm.hooks(), orm.define("Row")
    if road == "before the guard":
        row.rbac_target = TARGET
    ask = serve(check_writes=road != "before the guard")
    child = orm.define("Child", row)
    assert (ask(lambda: orm.insert(child)), orm.hooks()) == (200, before)

    def assign(owner, model):
        owner.rbac_target = TARGET
        return model

    if "second" in road:
        _first = orm.define("First", rbac_target=TARGET)
        assert ask(lambda: orm.insert(row)) == 200
    if road == "before the guard":
        ask = serve(check_writes=True)
    guard = {
        "before the guard": lambda: row,
        "a new class": lambda: orm.define("New", rbac_target=TARGET),
        "a new subclass": lambda: orm.define("New", row, rbac_target=TARGET),
        "an assignment": lambda: assign(row, row),
        "an assignment to a base": lambda: assign(row, child),
        "an assignment to a plain base": lambda: assign(Plain, row),
        "an assignment in the request": lambda: row,
        "a second model": lambda: assign(row, row),
        "a second model, by a plain base in the request": lambda: row,
    }
    model = guard[road]()
    count = orm.count(model)
    owner = Plain if "plain" in road else row
    status = ask(lambda: orm.insert(assign(owner, model) if "in the request" in road else model))
    print(status, orm.count(model) - count)


if __name__ == "__main__":
    main(*sys.argv[1:])
