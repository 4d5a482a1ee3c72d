"""What a mixin's transactions make of an error that the view catches."""

import contextlib

import pytest
from django.db import DatabaseError, connections, transaction
from django.db.models import signals
from rbac_middleware.adapters.django.view_writes import ViewWrites

from rbac_middleware import AccessDenied
from rbac_middleware.orm.libraries import guarded_model

from . import django_tracker as d
from .django_tracker import ALIAS, Doc, Item, Member, Project, Server, put
from .tracker import tables


@pytest.fixture
def serve(url, engine, tmp_path):
    """Runs steps in a mixin's view, and gives its status. `ALIAS` is its second database, unless that is `own`."""

    def run(*steps, own="first", role="user"):
        def view():
            with ViewWrites(map(guarded_model, (Doc, Project, Member)), judges=True, database=own) as writes:
                for step in steps:
                    step()
                writes.before_success()

        return Server(check_writes=False)(view, role)

    with d.connected(f"sqlite:///{tmp_path}/first.db", "first"), d.connected(url) as connection:
        yield run
        assert (connection.execute_wrappers, connection.in_atomic_block) == ([], False)


def caught(work, kind=(DatabaseError, ValueError)):
    def step():
        with pytest.raises(kind):
            work()

    return step


def in_block(work):
    return transaction.atomic(ALIAS, savepoint=False)(work)


def add(key):
    return lambda: Item.objects.create(id=key)


def added():
    return sorted(Item.objects.filter(id__lt=100).values_list("id", flat=True))


FAILURES = {
    "an insert": add(103),
    "a judged insert": lambda: Doc.objects.create(id=102, owner_id="ana"),
    "an update": lambda: Item.objects.filter(id=103).update(name=None),
    "a bulk insert": lambda: Item.objects.bulk_create([Item(50), Item(103)], batch_size=1),
    "raw SQL": lambda: connections[ALIAS].cursor().execute("SELECT 1 FROM nowhere"),
    "a value that is not sent": lambda: Item.objects.create(id="x"),
    "a block with no savepoint": lambda: in_block(lambda: (add(50)(), add(103)()))(),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_on_a_second_database_a_failure_undoes_only_itself(serve, failure):
    fail = caught(FAILURES[failure])
    assert (serve(add(1), fail, add(2), fail), added()) == (200, [1, 2])


@pytest.mark.parametrize("failure", FAILURES)
def test_a_forbidden_write_beside_it_is_still_not_kept(serve, engine, failure):
    def forbidden():
        with contextlib.suppress(AccessDenied):
            put(Doc.objects.get(id=101), pages=11)

    before, fail = tables(engine), caught(FAILURES[failure])
    assert [serve(add(1), forbidden, fail), serve(add(1), fail, forbidden)] == [403, 403]
    assert tables(engine) == before


def test_the_app_can_still_ask_for_a_rollback(serve):
    assert (serve(add(1), caught(add(103)), add(2), lambda: transaction.set_rollback(True, ALIAS)), added()) == (
        200,
        [],
    )


def test_a_deletion_that_fails_does_not_cover_its_children(serve, engine):
    def refuse(**_):
        raise ValueError

    before = tables(engine)
    signals.pre_delete.connect(refuse, Project)
    try:
        assert serve(caught(Project(102).delete), Member(102).delete, role="editor") == 403
    finally:
        signals.pre_delete.disconnect(refuse, Project)
    assert tables(engine) == before


@pytest.mark.parametrize("failure", FAILURES)
def test_on_its_own_database_a_failure_is_harmless_if_nothing_was_written_before(serve, failure):
    idle = lambda: Item.objects.filter(id=1).update(name="x")  # noqa: E731
    assert (serve(idle, caught(FAILURES[failure]), own=ALIAS), added()) == (200, [])
