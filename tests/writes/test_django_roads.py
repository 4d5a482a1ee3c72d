"""Each road from a view of Django's to a table. Ana asks, as a `user`, unless a case says otherwise."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
import sqlalchemy as sa
from django.core.serializers.base import DeserializedObject
from django.db import IntegrityError, connections, transaction
from django.db.models import F, Value, signals
from django.test.utils import override_settings
from rbac_middleware.adapters.django.view_writes import ViewWrites

from rbac_middleware import AccessDenied, ConfigurationError, current_access
from rbac_middleware.orm.libraries import guarded_model

from ..support.servers import eventually
from . import django_tracker as d
from .costs import add_projects
from .django_tracker import ALIAS, Club, Doc, Item, Member, Order, Project, Seat, Secret, Server, Tag, atomic, put
from .test_races import ROLES as RACE_ROLES
from .tracker import tables


@pytest.fixture(scope="module")
def _connection(url, _engine):
    with d.connected(url) as connection:
        with connection.schema_editor() as editor:
            for model in reversed(d.OWN_TABLES):
                editor.create_model(model)
        yield connection


@pytest.fixture
def stored(_connection, engine):
    """Gives every row. Ana has club 101 and Bo 102, in which player 101 has a place."""
    for model in d.OWN_TABLES:
        model.objects.all().delete()
    Club.objects.bulk_create([Club(101, "ana"), Club(102, "bo")])
    d.Player.objects.bulk_create([d.Player(101), d.Player(102)])
    club(102).players.add(101)
    project(102).tags.add(101)
    return lambda: (tables(engine), [set(model.objects.values_list()) for model in d.OWN_TABLES])


@pytest.fixture(scope="module")
def ask():
    return Server()


def _getter(model):
    return lambda key=101: model.objects.get(pk=key)


doc, project, club, tag = map(_getter, (Doc, Project, Club, Tag))
Links = Project.tags.through


def exempt(*arguments):
    current_access().exempt(*arguments)


def only(row, name, **values):
    vars(row).update(values)
    row.save(update_fields=[name])


@contextlib.contextmanager
def receiving(signal, model, receiver):
    signal.connect(connected := lambda instance, **_: receiver(instance), sender=model)
    try:
        yield
    finally:
        signal.disconnect(connected, sender=model)


def with_receiver(signal, model, receiver, work):
    return receiving(signal, model, receiver)(work)


def new_project():
    made = Project.objects.create(id=1, owner_id="ana")
    made.members.create(user_id="bo")
    made.tags.add(101)


def insert_then_fill():
    put(Doc.objects.create(id=1), owner_id="ana")


def in_undone_savepoint(work):
    with contextlib.suppress(KeyError), transaction.atomic(ALIAS):
        work()
        raise KeyError


def by_hand(work):
    def manage():
        transaction.set_autocommit(False, ALIAS)
        try:
            work()
            transaction.commit(ALIAS)
        finally:
            transaction.set_autocommit(True, ALIAS)

    return manage


def swallowing(work):
    with contextlib.suppress(AccessDenied):
        work()


# Each has code whose writes must be kept, and code whose writes must be refused.
ROADS = {
    "save": (lambda: put(doc(), title="x"), lambda: put(doc(102), title="x")),
    "the result": (lambda: put(doc(), pages=10), lambda: put(doc(), pages=11)),
    "taking a row": (lambda: put(doc(), owner_id="ana", title="x"), lambda: put(doc(102), owner_id="ana")),
    "create": (lambda: Doc.objects.create(owner_id="ana"), lambda: Doc.objects.create(owner_id="bo")),
    "another key": (lambda: put(doc(), id=1), lambda: put(doc(), id=102)),
    "a key as text": (lambda: Doc("101", "ana", "x").save(), lambda: Doc("102", "ana").save()),
    "a denied field": (lambda: put(project(), budget="0", name="x"), lambda: put(project(), budget=1)),
    "a denied link": (lambda: put(doc(), reviewer=None, title="x"), lambda: put(doc(), reviewer_id="bo")),
    "update_or_create": (
        lambda: [Doc.objects.update_or_create({"owner_id": "ana", "title": "x"}, id=key) for key in (1, 101)],
        lambda: Doc.objects.update_or_create({"owner_id": "ana"}, id=102),
    ),
    "get_or_create": (
        lambda: [Doc.objects.get_or_create({"owner_id": "ana"}, id=key) for key in (1, 102)],
        lambda: Doc.objects.get_or_create({"owner_id": "bo"}, id=1),
    ),
    "F": (lambda: put(doc(), pages=F("pages") + 9), lambda: put(doc(), pages=F("pages") + 10)),
    "update_fields": (
        lambda: only(doc(), "title", title="x", owner_id="bo"),
        lambda: only(doc(102), "title", title="x", owner_id="ana"),
    ),
    "deferred fields": (
        lambda: put(Doc.objects.only("title").get(id=101), title="x"),
        lambda: put(Doc.objects.only("title").get(id=102), title="x"),
    ),
    "a fixture's save": (
        lambda: DeserializedObject(Doc(101, "ana", "x")).save(),
        lambda: DeserializedObject(Doc(102, "ana")).save(),
    ),
    "a linked row": (lambda: put(doc(), project_id=103), lambda: put(doc(), project_id=102)),
    "delete": (lambda: doc().delete(), lambda: doc(102).delete()),
    "a deletion by key": (lambda: Doc(101).delete(), lambda: Doc(102, "ana").delete()),
    "a fast deletion": (lambda: Doc.objects.filter(id=101).delete(), lambda: Doc.objects.all().delete()),
    "QuerySet.delete": (lambda: Project.objects.filter(id=101).delete(), lambda: Project.objects.all().delete()),
    "cleared keys": (
        atomic(lambda: (exempt(it := doc(102)), put(it, project_id=101), project().delete())),
        lambda: project(102).delete(),
    ),
    "a cascade": (
        atomic(lambda: (Seat.objects.create(project_id=101), project().delete())),
        atomic(lambda: (exempt(project(104)), exempt(Member), Member(104).delete(), project(104).delete())),
    ),
    "add": (lambda: project().tags.add(101), lambda: project(103).tags.add(101)),
    "add a hidden row": (lambda: project().tags.add(tag()), lambda: project().tags.add(101, 102)),
    "add from the other side": (lambda: tag().projects.add(101), lambda: tag().projects.add(101, 103)),
    "set": (lambda: project().tags.set([101]), lambda: project(102).tags.set([])),
    "remove": (
        lambda: (project().tags.add(101), tag().projects.remove(101), put(doc(), title="x")),
        lambda: project(102).tags.remove(101),
    ),
    "clear": (lambda: (project().tags.clear(), put(doc(), title="x")), lambda: tag().projects.clear()),
    "joining by a link": (lambda: project().watchers.add("bo"), lambda: project(103).watchers.add("ana")),
    "a row of links": (
        lambda: Links.objects.create(project_id=101, tag_id=101),
        lambda: Links.objects.create(project_id=103, tag_id=101),
    ),
    "moving a link": (
        lambda: put(d.Place(club_id=101, player_id=101)),
        lambda: put(Links.objects.get(), project_id=101),
    ),
    "a through model": (lambda: club().players.add(101), lambda: d.Player(102).clubs.add(102)),
    "what a link says": (
        lambda: (put(d.Place.objects.get(), rank="0"), put(d.Place.objects.create(club_id=101, player_id=101), rank=1)),
        lambda: put(d.Place.objects.get(), rank=1),
    ),
    "a through model's row": (lambda: club(102).delete(), lambda: d.Place.objects.get().delete()),
    "the deletion of a linked row that is not guarded": (
        lambda: (exempt(d.Player), d.Player(101).delete()),
        lambda: d.Player(101).delete(),
    ),
    "a guarded through model": (
        lambda: d.Pass.objects.create(club_id=102, player_id=101),
        lambda: club(102).guests.add(101),
    ),
    "a guarded through model's own rules": (lambda: club().guests.add(101), lambda: club().guests.add(101, 102)),
    "a reverse manager's add": (lambda: project(103).docs.add(doc()), lambda: project().docs.add(doc(102))),
    "a reverse manager's link": (lambda: project(104).docs.set([doc()]), lambda: project(102).docs.add(doc())),
    "a reverse manager's clear": (lambda: project().docs.clear(), lambda: project(102).docs.clear()),
    "joining": (lambda: project().members.create(user_id="bo"), lambda: project(103).members.create(user_id="ana")),
    "moving a membership": (
        lambda: put(Member.objects.get(id=101), project_id=104),
        lambda: put(Member.objects.get(id=101), project_id=103),
    ),
    "a child with a target": (lambda: project(104).seats.create(), lambda: project(103).seats.create()),
    "a new parent": (atomic(new_project), lambda: Project.objects.create(owner_id="ana", budget=1)),
    "a proxy": (lambda: put(d.SameDoc(101, "ana"), title="x"), lambda: put(d.SameDoc(102, "ana"))),
    "a guarded proxy": (lambda: put(Item(103), name="x"), lambda: put(d.Draft(103), name="x")),
    "a child's table": (lambda: Secret.objects.create(owner_id="ana"), lambda: Secret.objects.create(owner_id="bo")),
    "a child's change": (
        lambda: put(Secret.objects.get(id=101), name="x"),
        lambda: put(Secret.objects.get(id=101), name="x", owner_id="bo"),
    ),
    "a child's key": (
        lambda: Secret(item_id=103, owner_id="ana").save(),
        lambda: Secret(item_id=102, owner_id="ana").save(),
    ),
    "a base class": (lambda: put(Item(101), name="x"), lambda: put(Item(102), name="x")),
    "a base class's deletion": (lambda: Item(101).delete(), lambda: Item.objects.filter(id=102).delete()),
    "pre_save": (
        with_receiver(signals.pre_save, Doc, lambda row: vars(row).update(owner_id="ana"), lambda: Doc().save()),
        with_receiver(signals.pre_save, Doc, lambda row: vars(row).update(id=102), lambda: doc().save()),
    ),
    "post_save": (
        with_receiver(signals.post_save, Item, lambda _: put(doc(), title="x"), lambda: Item().save()),
        with_receiver(signals.post_save, Item, lambda _: put(doc(102), title="x"), atomic(lambda: Item().save())),
    ),
    "atomic": (atomic(insert_then_fill), atomic(lambda: (put(doc(), title="x"), put(doc(), pages=11)))),
    "no transaction": (lambda: put(put(doc(), title="x"), title="y"), insert_then_fill),
    "a savepoint": (
        atomic(lambda: (put(doc(), title="x"), in_undone_savepoint(lambda: put(doc(), pages=11)))),
        atomic(lambda: (put(doc(), pages=11), in_undone_savepoint(lambda: put(doc(), pages=1)))),
    ),
    "a commit by hand": (by_hand(lambda: put(doc(), title="x")), by_hand(lambda: put(doc(), pages=11))),
    "a swallowed refusal": (
        lambda: swallowing(lambda: put(doc(), title="x")),
        atomic(lambda: (Item().save(), swallowing(lambda: put(doc(102), title="x")))),
    ),
    "a refusal swallowed in a savepoint": (
        atomic(lambda: swallowing(atomic(lambda: put(doc(), title="x")))),
        atomic(lambda: (swallowing(atomic(lambda: put(doc(102), title="x"))), Item().save())),
    ),
    "a query after a swallowed refusal": (
        atomic(lambda: (put(doc(), title="x"), doc())),
        atomic(lambda: (swallowing(lambda: put(doc(102), title="x")), doc())),
    ),
    "an exempt row": (
        lambda: (exempt(doc(102)), put(doc(102), title="x")),
        lambda: (exempt(doc()), put(doc(102), title="x")),
    ),
    "an exempt field": (
        lambda: (exempt(it := doc(), "status"), put(it, status="out")),
        lambda: (exempt(it := doc(102), "status"), put(it, status="out", title="x")),
    ),
    "an exempt link": (
        lambda: (exempt(project(103), "tags"), project(103).tags.add(102)),
        lambda: (exempt(project(103), "watchers"), project(103).tags.add(101)),
    ),
    "an exempt model": (
        lambda: (
            exempt(Doc),
            Doc.objects.filter(current_access().where("update", Doc, fields=["title"])).update(title="x"),
        ),
        lambda: (exempt(Doc), put(project(102), name="x")),
    ),
}
if d.HAS_GENERATED:
    ROADS["generated columns and the database's defaults"] = (
        lambda: put(Order.objects.create(owner_id="ana"), count=10),
        lambda: Order.objects.create(owner_id="ana", count=11),
    )
    ROADS["a value that equals the database's default"] = (
        lambda: Order(owner_id="ana").save(),
        lambda: Order(owner_id="ana", status="draft").save(),
    )
    ROADS["SQL in the place of the database's default"] = (
        lambda: Order.objects.create(owner_id="ana"),
        lambda: Order.objects.create(owner_id="ana", status=Value("draft")),
    )


@pytest.mark.parametrize("road", ROADS)
def test_a_road_keeps_what_is_allowed_and_nothing_else(ask, stored, road):
    allowed, forbidden = ROADS[road]
    before = stored()
    assert (ask(forbidden), stored()) == (403, before)
    assert ask(allowed) == 200
    assert stored() != before
    assert "commit" not in vars(connections[ALIAS])


BULK = {
    "update": lambda: Doc.objects.update(title="x"),
    "through a base class": lambda: Item.objects.update(name="x"),
    "bulk_create": lambda: Doc.objects.bulk_create([Doc(owner_id="ana")]),
    "bulk_update": lambda: Doc.objects.bulk_update([Doc(101, title="x")], ["title"]),
    "links": lambda: Links.objects.update(project_id=101),
    "new links": lambda: Links.objects.bulk_create([Links(project_id=101, tag_id=101)]),
    "another field": lambda: (exempt(Doc, "title"), Doc.objects.update(title="x", pages=2)),
    "a reverse manager's": lambda: project().docs.update(title="x"),
    "in a deletion": with_receiver(
        signals.pre_delete, Project, lambda _: Doc.objects.update(project=None), lambda: project().delete()
    ),
}


@pytest.mark.parametrize("statement", BULK)
def test_a_bulk_statement_is_not_run(ask, stored, statement):
    def work():
        with pytest.raises(ConfigurationError, match=r"access\.exempt"):
            BULK[statement]()

    before = stored()
    assert (ask(work), stored()) == (200, before)


def test_async_views(ask, stored, monkeypatch):
    monkeypatch.setitem(connections.settings[ALIAS], "CONN_MAX_AGE", 0)  # each request has a thread of its own

    async def allowed():
        await Doc(101, "ana", "x").asave()
        await (await Project.objects.aget(id=101)).tags.aadd(101)

    def calling(method):
        async def work():
            await method()

        return work

    before = stored()
    for method in Doc(102, "ana").asave, Doc(101, "bo").asave, Doc.objects.all().adelete, Project(102).tags.aclear:
        assert (ask(calling(method)), stored()) == (403, before)
    assert (ask(allowed), doc().title, project().tags.count()) == (200, "x", 1)


def test_atomic_requests(ask, stored, monkeypatch):
    monkeypatch.setitem(connections.settings[ALIAS], "ATOMIC_REQUESTS", True)
    before, called = stored(), []
    assert ask(lambda: (transaction.on_commit(lambda: called.append(1), ALIAS), put(doc(), pages=11))) == 403
    assert (stored(), called) == (before, [])
    assert (ask(insert_then_fill), doc(1).owner_id) == (200, "ana")


def test_a_transaction_that_is_opened_round_the_guard(ask, stored):
    """Django closes a connection that it finds in a transaction as a request begins or ends."""
    before = stored()
    with mock.patch.object(connections[ALIAS], "close_if_unusable_or_obsolete"):
        assert (atomic(ask)(lambda: put(doc(), pages=11)), stored()) == (403, before)
        assert (atomic(ask)(insert_then_fill), doc(1).owner_id) == (200, "ana")


def test_post_save_runs_once_the_write_is_judged_and_committed(ask, stored):
    seen = []
    with receiving(signals.post_save, Doc, lambda row: seen.append((row.pages, connections[ALIAS].in_atomic_block))):
        assert [ask(lambda pages=pages: put(doc(), pages=pages)) for pages in (11, 2)] == [403, 200]
    assert seen == [(2, False)]


def test_the_databases_own_error_is_the_apps_to_handle(ask, stored):
    def work():
        with pytest.raises(IntegrityError), transaction.atomic(ALIAS):
            Doc.objects.create(id=102, owner_id="ana")
        put(doc(), title="x")

    assert (ask(atomic(work)), doc().title, doc(102).owner_id) == (200, "x", "bo")


def test_a_grant_on_one_field(ask, stored):
    assert [ask(lambda each=each: put(doc(102), **each), "clerk") for each in ({"title": "x"}, {"pages": 2})] == [
        200,
        403,
    ]


@pytest.mark.parametrize("model", [Doc, Secret])
def test_a_generated_key_is_not_a_field_that_the_caller_sets(stored, model):
    ask = Server("roles: {user: {permissions: {app/*#id: deny create, app/*: all}}}")
    assert [ask(model(owner_id="ana", **key).save) for key in ({"id": 900}, {"pk": 900}, {})] == [403, 403, 200]
    assert Server()(Doc(title="x").save, "clerk") == 200


def test_a_public_route_and_shadow_mode_let_writes_through(ask, stored):
    shadow = Server(mode="shadow")
    assert ask(lambda: put(doc(102), title="x"), route="public") == 200
    assert shadow(lambda: (put(doc(102), pages=2), Doc.objects.update(status="out"))) == 200
    assert Doc.objects.values_list("title", "pages", "status").get(id=102) == ("x", 2, "out")
    assert "app/docs/102" in [event.target for event in shadow.events]


def test_neighbours_are_read_where_the_write_is(ask, stored, tmp_path):
    """The replica has no tables at all."""
    routers = override_settings(DATABASE_ROUTERS=[d.Router(read="replica")])
    with d.connected(f"sqlite:///{tmp_path}/replica.db", "replica"), routers:
        assert [ask(Seat(project_id=key).save) for key in (104, 103)] == [200, 403]
    assert Seat.objects.count() == 2


def test_a_write_is_judged_and_undone_on_the_database_that_it_names(ask, stored):
    with override_settings(DATABASE_ROUTERS=[]):
        rows = Seat.objects.using(ALIAS)
        assert [ask(lambda key=key: rows.create(project_id=key)) for key in (104, 103)] == [200, 403]
    assert Seat.objects.count() == 2


def test_a_mixins_request_is_a_transaction_on_each_database_that_it_writes_to(stored, tmp_path):
    def work(pages):
        with ViewWrites([guarded_model(Doc)], judges=True, database=ALIAS):
            d.Player.objects.using("other").get_or_create(id=pages)
            d.Player(pages + 100).save(using="other")
            put(doc(), pages=pages)

    with d.connected(f"sqlite:///{tmp_path}/other.db", "other") as other:
        with other.schema_editor() as editor:
            editor.create_model(d.Player)
        assert [Server(check_writes=False)(lambda pages=pages: work(pages)) for pages in (11, 2)] == [403, 200]
        assert [each.id for each in d.Player.objects.using("other")] == [2, 102]


def test_a_durable_block_can_follow_a_write_to_a_mixins_second_database(stored, tmp_path):
    def work():
        with ViewWrites([guarded_model(Doc)], judges=True, database=ALIAS):
            d.Player(1).save(using="other")
            with transaction.atomic("other", durable=True):
                d.Player(2).save(using="other")
            d.Player(3).save(using="other")
            put(doc(), pages=11)

    with d.connected(f"sqlite:///{tmp_path}/other.db", "other") as other:
        with other.schema_editor() as editor:
            editor.create_model(d.Player)
        assert Server(check_writes=False)(work) == 403
        assert ([each.id for each in d.Player.objects.using("other")], other.execute_wrappers) == ([1, 2], [])


def test_a_mixin_knows_whether_a_caught_error_in_raw_sql_has_undone_its_writes(stored):
    def work():
        with ViewWrites([guarded_model(Doc)], judges=False, database=ALIAS) as writes:
            d.Player(1).save()
            with contextlib.suppress(IntegrityError), connections[ALIAS].cursor() as cursor:
                cursor.execute("INSERT INTO d_players (id) VALUES (101)")
            with contextlib.suppress(transaction.TransactionManagementError):
                writes.before_success()
                succeeded.append(1)

    succeeded = []
    assert Server(check_writes=False)(work) == 200
    assert succeeded == [each.id for each in d.Player.objects.filter(id=1)]


# Cost.


@pytest.mark.parametrize(
    ("model", "field", "reads"), [(Doc, "title", 1), (Project, "name", 1), (Seat, "label", 3), (Tag, None, 0)]
)
def test_an_update_makes_two_more_queries_and_two_for_each_thing_that_it_reads(
    ask, stored, engine, model, field, reads
):
    """A doc's condition is on a name in `rbac_columns`."""
    add_projects(engine, 1)
    row = model.objects.get(id=1000 if field else 101)
    with d.statements() as seen:
        assert ask(lambda: put(row, **({field: "x"} if field else {}))) == 200
    assert 1 + 2 <= len(seen) <= 1 + 2 + 2 * reads, seen


@pytest.mark.slow
@pytest.mark.parametrize("url", ["sqlite"], indirect=True)
def test_many_rows_are_read_in_batches(ask, stored, engine):
    add_projects(engine, 1000)
    with d.statements() as seen:
        assert ask(Seat.objects.filter(id__gte=1000).delete) == 200
    assert (Seat.objects.count(), len(seen) <= 12) == (1, True), len(seen)


# Races.


def in_threads(*calls):
    def run(call):
        try:
            return call()
        finally:
            connections.close_all()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))


def race(engine, first, second):
    """Each is a role and its code. The second is waiting for a lock when the first commits."""
    has_written, ask = threading.Event(), Server(RACE_ROLES)

    def is_waiting():
        with engine.connect() as connection:
            return connection.scalar(sa.text("SELECT count(*) FROM pg_locks WHERE NOT granted"))

    lead = atomic(lambda: (first[1](), has_written.set(), eventually(is_waiting)))
    return in_threads(lambda: ask(lead, first[0]), lambda: has_written.wait(10) and ask(second[1], second[0]))


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_two_requests_cannot_together_store_what_neither_may(stored, engine):
    first, second = (lambda: only(doc(), "status", status="out")), (lambda: only(doc(), "pages", pages=9))
    assert (race(engine, ("user", first), ("user", second)), doc().status, doc().pages) == ([200, 403], "out", 1)
    first, second = (lambda: put(doc(), owner_id="bo")), (lambda: put(doc(), owner_id=Value("ana")))
    assert (race(engine, ("admin", first), ("owner", second)), doc().owner_id) == ([200, 403], "bo")


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_a_save_cannot_land_on_a_row_that_is_inserted_while_it_is_judged(ask, stored, engine):
    def insert_first(execute, sql, *rest):
        if sql.startswith("UPDATE"):
            in_threads(lambda: Doc.objects.create(id=1, owner_id="bo"))
        return execute(sql, *rest)

    with connections[ALIAS].execute_wrapper(insert_first):
        assert ask(Doc(1, "ana").save) == 403
    assert doc(1).owner_id == "bo"


@pytest.mark.slow
def test_many_allowed_changes_all_succeed(stored):
    ask = Server(RACE_ROLES)

    def add_one():
        Doc(101, "ana", pages=F("pages") + 1).save()

    def requests():
        return [ask(work, "owner") for work in [add_one, atomic(add_one)] * 6]

    assert (in_threads(*[requests] * 4), doc().pages) == ([[200] * 12] * 4, 49)
