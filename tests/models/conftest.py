import contextlib

import pytest

from .worlds import DjangoWorld, SQLAlchemyWorld


@pytest.fixture(scope="package", params=["sqlite", "postgresql"])
def url(request, tmp_path_factory):
    """A function that gives the address of an empty database."""
    if request.param == "sqlite":
        return lambda: f"sqlite:///{tmp_path_factory.mktemp('models') / 'models.db'}"
    return request.getfixturevalue("postgresql_server").new_database


@pytest.fixture(scope="package", params=[SQLAlchemyWorld, DjangoWorld], ids=["sqlalchemy", "django"])
def filled_world(request, url):
    with contextlib.closing(request.param(url())) as world:
        yield world


@pytest.fixture
def world(filled_world):
    """The same models and rows in each library, on each database."""
    yield filled_world
    filled_world.forget()
