"""The worked examples of the role model, and the tests of the example policies."""

from pathlib import Path

import pytest

from rbac_middleware.rolefile.expectations import read_cases

HERE = Path(__file__).parent
FILES = [*sorted(HERE.glob("cases/*_test.yaml")), *sorted(HERE.parents[1].glob("examples/policies/*_test.yaml"))]
CASES = [pytest.param(case, id=f"{file.stem}: {case.name}") for file in FILES for case in read_cases(str(file))]


@pytest.mark.parametrize("case", CASES)
def test_case(case):
    assert [mismatch.explanation for mismatch in case.mismatches()] == []
