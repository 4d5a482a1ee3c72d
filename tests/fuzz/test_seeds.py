"""The seeds pass their targets, without atheris."""

import pytest

from .seeds import seeds
from .targets import TARGETS, importers


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.slow
def test_seeds(name):
    for seed in seeds(name):
        TARGETS[name](seed)


def test_each_seed_of_the_importers_gets_as_far_as_a_role_file():
    assert {importers(seed).exit_code for seed in seeds("importers")} == {0}
