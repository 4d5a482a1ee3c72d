import pytest

from ..support.databases import postgresql
from .managed import Managed


@pytest.fixture(scope="session")
def server():
    with postgresql() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/rbac.db"
    return request.getfixturevalue("server").new_database()


@pytest.fixture
def manage(url):
    """Starts a worker on the test's database."""
    workers = []

    def start(roles, url=url, **options):
        workers.append(Managed(url, roles, **options))
        return workers[-1]

    yield start
    for worker in workers:
        worker.close()
