import pytest

from .support.apps import KINDS


@pytest.fixture(params=KINDS)
def kind(request):
    """Each framework, guarded by marks and by the table. A test can narrow it with `parametrize`."""
    return request.param
