"""The flush before an answer takes locks that the app's own code would have taken later."""

import pytest
from sqlalchemy import orm

from rbac_middleware import ConfigurationError

from .tracker import Doc, Project, Server


@pytest.mark.parametrize("commits_first", [False, True])
def test_a_second_session_does_not_wait_for_a_commit_that_comes_after_it(engine, commits_first):
    failed = []

    def afterwards():
        yield b"begun"
        for model, field in (Doc, "title"), (Project, "name"):
            try:
                with orm.Session(engine) as second, second.begin():
                    if engine.name == "postgresql":
                        second.connection().exec_driver_sql("SET LOCAL lock_timeout = '5s'")
                    setattr(second.get(model, 101), field, "second")
            except ConfigurationError as error:
                failed.append(str(error).partition(",")[0])
        first.commit()

    def endpoint():
        first.get(Doc, 101).title = "first"
        if commits_first:
            first.commit()
        return afterwards()

    with orm.Session(engine) as first:
        assert Server()(endpoint).status == 200
        assert first.get(Doc, 101).title == ("second" if commits_first else "first")
    blocked = [] if commits_first else ["Doc", "Project"] if engine.name == "sqlite" else ["Doc"]
    assert failed == [f"{name} is written in a second session" for name in blocked]
