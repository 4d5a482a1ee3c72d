import pytest

from . import django_costs, django_tracker
from .costs import UPDATES, add_projects, changing, deleting, inserting
from .tracker import Server, statements


def selects(server, engine, work, role="user"):
    with statements(engine) as seen:
        assert server.commit(engine, work, role).status == 200
    return sum(sql.startswith("SELECT") for sql in seen)


@pytest.mark.parametrize("case", UPDATES)
def test_an_update_makes_two_more_queries_and_two_for_each_link_or_any(server, engine, case):
    model, field, reads = UPDATES[case]
    add_projects(engine, 1)
    work = changing(model, field, 1)
    assert 2 <= selects(server, engine, work) - selects(Server(check_writes=False), engine, work) <= 2 + 2 * reads


@pytest.mark.parametrize("case", UPDATES)
@pytest.mark.parametrize("view", django_costs.VIEWS)
def test_so_does_one_in_django(url, engine, view, case):
    """After a view's own `perform_update`, the row is read once more."""
    model, field, reads = UPDATES[case]
    add_projects(engine, 1)
    counts = []
    with django_tracker.connected(url), django_costs.without_django_users():
        for is_checked in False, True:
            request = django_costs.updating(view, model.__name__, field, is_checked)
            with django_tracker.statements() as seen:
                assert request() == 200
            counts.append(len(seen))
    assert 2 <= counts[1] - counts[0] <= (3 if "own" in view else 2) * (1 + reads), seen


def test_a_plain_rule_asks_no_any(server, engine):
    add_projects(engine, 1)
    assert selects(server, engine, changing(*UPDATES["by an `any`"][:2], 1), "admin") == 1 + 2


@pytest.mark.slow
@pytest.mark.parametrize("url", ["sqlite"], indirect=True)
def test_a_flush_of_many_rows_reads_them_in_batches(server, engine):
    add_projects(engine, 1000)
    for work in changing(*UPDATES["by a parent and two `any`s"][:2], 1000), inserting(1000), deleting(1000):
        assert selects(server, engine, work) <= 12
