import contextlib

import pytest

from .sites import DjangoSite, SQLAlchemySite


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
