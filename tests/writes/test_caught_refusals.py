"""What a request may still store once the app has caught a refusal."""

import contextlib

from sqlalchemy import orm

from rbac_middleware import AccessDenied, current_access

from .test_requests import each_adapter, owners, sqlite_only
from .tracker import Doc, Server


def add_each(engine, *names):
    for name in names:
        with contextlib.suppress(AccessDenied), orm.Session(engine) as session, session.begin():
            session.add(Doc(owner_id=name))


@sqlite_only
@each_adapter
def test_a_request_that_is_owed_a_refusal_stores_only_what_is_exempt(kind, engine):
    def work():
        add_each(engine, "bo", "ana")
        current_access().exempt(Doc)
        add_each(engine, "log")

    assert Server(kind)(work).status == 403
    assert owners(engine) == ["log"]


@sqlite_only
@each_adapter
def test_a_refusal_after_the_answer_stops_no_other_write(kind, engine):
    def chunks():
        yield b"begun"
        add_each(engine, "bo", "ana")

    assert Server(kind)(chunks).status == 200
    assert owners(engine) == ["ana"]
