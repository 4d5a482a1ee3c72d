import pytest
import sqlalchemy as sa

from .tracker import Base, Server, fill


@pytest.fixture(scope="package", params=["sqlite", "postgresql"])
def url(request, tmp_path_factory):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path_factory.mktemp('writes') / 'writes.db'}"
    return request.getfixturevalue(f"{request.param}_server").new_database()


@pytest.fixture(scope="package")
def _engine(url):
    engine = sa.create_engine(url)
    if engine.name == "sqlite":
        sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
    Base.metadata.create_all(engine)
    yield engine
    engine.dispose()


@pytest.fixture
def engine(_engine):
    """With the rows of `tracker.fill`."""
    fill(_engine)
    return _engine


@pytest.fixture(scope="package")
def server():
    return Server()
