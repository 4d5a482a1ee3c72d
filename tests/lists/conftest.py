import contextlib

import pytest

from .sites import DjangoSite, SQLAlchemySite
from .world import in_django, in_sqlalchemy


@pytest.fixture(scope="package", params=["sqlite", "postgresql", "mariadb"])
def url(request, tmp_path_factory):
    """An empty database, whose own collation is not the order of bytes."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path_factory.mktemp('lists') / 'lists.db'}"
    if request.param == "postgresql":
        return request.getfixturevalue("postgresql_server").new_database("LOCALE_PROVIDER icu ICU_LOCALE 'en-US'")
    return request.getfixturevalue("mariadb_server").new_database()


@pytest.fixture(scope="package")
def alchemy(url):
    with contextlib.closing(SQLAlchemySite(url)) as site:
        yield site


@pytest.fixture(scope="package")
def django(url, alchemy):  # the other site makes PostgreSQL's case-blind collation
    with contextlib.closing(DjangoSite(url)) as site:
        yield site


@pytest.fixture(params=["alchemy", "django"])
def site(request, url):
    """Each library, on each database."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="package")
def alchemy_world(alchemy):
    return _analysed(alchemy, in_sqlalchemy(alchemy))


@pytest.fixture(scope="package")
def django_world(django):
    return _analysed(django, in_django(django))


def _analysed(site, tables):
    """PostgreSQL would take new tables for large ones, and spend seconds in compiling each query."""
    if site.database == "postgresql":
        site.run("ANALYZE")
    return tables


@pytest.fixture
def world(request, site):
    """The tables of world.py, by name."""
    return request.getfixturevalue("alchemy_world" if isinstance(site, SQLAlchemySite) else "django_world")
