import pytest

from .managed import Managed


@pytest.fixture
def server(postgresql_server):
    return postgresql_server


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/rbac.db"
    return request.getfixturevalue("server").new_database()


@pytest.fixture
def manage(url, cheap_hashes):
    """Starts a worker on the test's database."""
    workers = []

    def start(roles, url=url, **options):
        workers.append(Managed(url, roles, **options))
        return workers[-1]

    yield start
    for worker in workers:
        worker.close()
