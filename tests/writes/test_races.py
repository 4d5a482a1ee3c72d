"""Requests that write one row at the same time."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from ..support.servers import eventually
from .tracker import Doc, Server

ROLES = """
conditions:
  draft: {status: draft}
  short: {pages: {at_most: 5}}
  own: {owner_id: "{subject}"}
roles:
  user: {permissions: {app/docs: {if draft: update, if short: update}}}
  owner: {permissions: {app/docs: {if own: all}}}
  admin: {permissions: {app/docs: all}}
"""


def race(engine, first, second):
    """Each is a role and the values that it sets. The second is waiting for the row when the first commits."""
    has_flushed = threading.Event()

    def is_waiting():
        with engine.connect() as connection:
            return connection.scalar(sa.text("SELECT count(*) FROM pg_locks WHERE NOT granted"))

    def request(server, role, values, leads):
        def work(s):
            doc = s.get(Doc, 101)
            assert leads or has_flushed.wait(10)
            for name, value in values.items():
                setattr(doc, name, value)
            s.flush()
            if leads:
                has_flushed.set()
                eventually(is_waiting)

        return server.commit(engine, work, role).status

    with ThreadPoolExecutor(2) as pool:
        calls = [(Server(roles=ROLES), *first, True), (Server(roles=ROLES), *second, False)]
        statuses = [each.result() for each in [pool.submit(request, *call) for call in calls]]
    with orm.Session(engine) as session:
        return statuses, session.get(Doc, 101)


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_two_changes_cannot_together_store_what_neither_may(engine):
    statuses, doc = race(engine, ("user", {"status": "out"}), ("user", {"pages": 9}))
    assert (statuses, doc.status, doc.pages) == ([200, 403], "out", 1)


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_a_row_cannot_be_taken_back_by_a_request_that_read_it_earlier(engine):
    statuses, doc = race(engine, ("admin", {"owner_id": "bo"}), ("owner", {"owner_id": sa.literal("ana")}))
    assert (statuses, doc.owner_id) == ([200, 403], "bo")


@pytest.mark.slow
def test_many_allowed_changes_all_succeed(engine):
    def requests(server):
        def work(s):
            s.get(Doc, 101).pages = Doc.pages + 1

        return [server.commit(engine, work, "owner").status for _ in range(15)]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(requests, [Server(roles=ROLES) for _ in range(4)])) == [[200] * 15] * 4
    with orm.Session(engine) as session:
        assert session.get(Doc, 101).pages == 61
