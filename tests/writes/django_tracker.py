"""The tables of `tracker.py` as Django's models, some more for what only Django has, and a way to serve any code."""

import contextlib
import inspect
import itertools
import uuid

import django
import sqlalchemy as sa
import yaml
from django.apps.registry import Apps
from django.db import connections, models, transaction
from django.http import HttpResponse
from django.test.utils import override_settings
from django.urls import path

from rbac_middleware import Guard, authenticated, parse_policy, public

from ..support.apps import django_app, guarded_django, who
from ..support.http import ASGIClient, WSGIClient
from . import tracker

django_app(lambda path: [])
ALIAS, APPS = "writes", Apps([__package__])  # a registry of its own, whose one app is this folder
HAS_GENERATED = django.VERSION >= (5,)

_TRACKER = yaml.safe_load(tracker.ROLES)
_TRACKER["conditions"]["first"] = {"player_id": 101}
_TRACKER["roles"]["user"]["permissions"].update(
    {
        "app/orders#updated": "deny create, deny update",
        "app/orders#status": "deny create, deny update",
        "app/orders": {"if own and small and draft": "all"},
        "app/clubs#players": {"if not own": "deny update"},
        "app/clubs#guests": {"if not own": "deny update"},
        "app/clubs": "all",
        "app/passes": {"if first": "all"},
        "app/drafts": "read",
    }
)
ROLES = yaml.safe_dump(_TRACKER, sort_keys=False)


def _meta(table, **more):
    return type("Meta", (), {"app_label": "writes", "apps": APPS, "db_table": table, **more})


def _text(**options):
    return models.CharField(max_length=40, **options)


class User(models.Model):
    Meta = _meta("w_users")
    id = _text(primary_key=True)


class Tag(models.Model):
    Meta, rbac_target = _meta("w_tags"), "app/tags/{id}"
    is_secret = models.BooleanField(default=False)


class Project(models.Model):
    Meta, rbac_target = _meta("w_projects"), "app/projects/{id}"
    owner_id, name = _text(null=True), _text(default="")
    budget, is_open = models.IntegerField(default=0), models.BooleanField(default=False)
    tags = models.ManyToManyField(Tag, "projects", db_table="w_project_tags")
    watchers = models.ManyToManyField(User, "watched", db_table="w_watching")


class Member(models.Model):
    Meta, rbac_parent = _meta("w_members"), "project"
    project, user_id = models.ForeignKey(Project, models.CASCADE, "members"), _text()


class Seat(models.Model):
    Meta, rbac_target, rbac_parent = _meta("w_seats"), "app/seats/{id}", "project"
    project, label = models.ForeignKey(Project, models.CASCADE, "seats"), _text(default="")


class Doc(models.Model):
    Meta, rbac_target = _meta("w_docs"), "app/docs/{id}"
    rbac_columns = {"cost": models.ExpressionWrapper(models.F("pages") * 10, models.IntegerField())}  # noqa: RUF012
    owner_id, title, status = _text(null=True), _text(default=""), _text(default="draft")
    pages = models.IntegerField(default=1)
    project = models.ForeignKey(Project, models.SET_NULL, "docs", null=True)
    reviewer = models.ForeignKey(User, models.SET_NULL, "reviews", null=True)


class SameDoc(Doc):
    Meta = _meta("", proxy=True)


class Item(models.Model):
    Meta = _meta("w_items")
    kind, name = _text(default="item"), _text(default="")


class Draft(Item):
    """A guarded proxy of a model that is not."""

    Meta, rbac_target = _meta("", proxy=True), "app/drafts/{id}"


class Secret(Item):
    Meta, rbac_target = _meta("w_secrets"), "app/secrets/{id}"
    item = models.OneToOneField(Item, models.CASCADE, parent_link=True, primary_key=True, db_column="id")
    owner_id = _text()


class _Returned(models.CharField):
    """An insert reads it back. Django 5 would ask the default database whether it can, and these tests have none."""

    db_returning = True


class Order(models.Model):
    Meta, rbac_target = _meta("d_orders"), "app/orders/{id}"
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    owner_id, count, updated = _text(), models.IntegerField(default=1), models.DateTimeField(auto_now=True)
    if HAS_GENERATED:
        status = _Returned(max_length=40, db_default="draft")
        cost = models.GeneratedField(
            expression=models.F("count") * 10, output_field=models.IntegerField(), db_persist=True
        )


class Player(models.Model):
    Meta = _meta("d_players")


class Club(models.Model):
    Meta, rbac_target = _meta("d_clubs"), "app/clubs/{id}"
    owner_id = _text()
    players = models.ManyToManyField(Player, "clubs", through="Place")
    guests = models.ManyToManyField(Player, "visited", through="Pass")


class Place(models.Model):
    Meta, rank = _meta("d_places"), models.IntegerField(default=0)
    club, player = models.ForeignKey(Club, models.CASCADE), models.ForeignKey(Player, models.CASCADE)


class Pass(models.Model):
    Meta, rbac_target = _meta("d_passes"), "app/passes/{id}"
    club, player = models.ForeignKey(Club, models.CASCADE), models.ForeignKey(Player, models.CASCADE)


OWN_TABLES = Pass, Place, Club, Player, Order


class Router:
    def __init__(self, read=ALIAS):
        self.db_for_read = lambda model, **_: read
        self.db_for_write = lambda model, **_: ALIAS
        self.allow_relation = lambda *_, **__: True


@contextlib.contextmanager
def connected(url, alias=ALIAS):
    url = sa.make_url(url)
    engine = "django.db.backends." + url.get_backend_name().replace("sqlite", "sqlite3")
    given = {"ENGINE": engine, "NAME": url.database, "USER": url.username, "HOST": url.host, "PORT": url.port}
    connections.settings[alias] = connections.configure_settings({"default": {**given, "CONN_MAX_AGE": None}})[
        "default"
    ]
    if connections[alias].vendor == "sqlite":
        connections[alias].cursor().execute("PRAGMA synchronous = OFF")
    try:
        with override_settings(DATABASE_ROUTERS=[Router()]):
            yield connections[alias]
    finally:
        connections[alias].close()
        del connections[alias], connections.settings[alias]


@contextlib.contextmanager
def statements():
    """The SQL that is run within it, but for what begins and ends transactions."""
    seen = []

    def note(execute, sql, *rest):
        if "SAVEPOINT" not in sql and not sql.startswith("BEGIN"):
            seen.append(sql)
        return execute(sql, *rest)

    with connections[ALIAS].execute_wrapper(note):
        yield seen


def put(row, **values):
    """Change a row and save it."""
    for name, value in values.items():
        setattr(row, name, value)
    row.save()
    return row


def atomic(work):
    return transaction.atomic(ALIAS)(work)


class Server:
    """A guarded project whose views run whatever code a test gives. An async function is run under ASGI."""

    def __init__(self, roles=ROLES, **options):
        self.events, self._work, self._numbers = [], {}, itertools.count()
        options = {"identity": who, "check_writes": True, "audit": self.events.append, **options}
        guard = Guard(parse_policy(roles), **options)

        def view(request, number):
            self._work.pop(number)()
            return HttpResponse()

        async def async_view(request, number):
            await self._work.pop(number)()
            return HttpResponse()

        patterns = [
            path("sync/<int:number>", authenticated(view)),
            path("async/<int:number>", authenticated(async_view)),
            path("public/<int:number>", public(lambda request, number: view(request, number))),
        ]
        self._sync = WSGIClient(guarded_django(patterns, guard))
        self._async = ASGIClient(guarded_django(patterns, guard, is_asgi=True))

    def __call__(self, work, role="user", name="ana", route="sync"):
        self._work[number := next(self._numbers)] = work
        client, route = (self._async, "async") if inspect.iscoroutinefunction(work) else (self._sync, route)
        return client(f"POST /{route}/{number}", role, user=name).status
