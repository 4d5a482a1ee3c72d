"""Whatever the bytes, the result is a policy or a PolicyError."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbac_middleware import Policy, PolicyError, parse_policy

HERE = Path(__file__).parent
SEEDS = [path.read_bytes() for path in sorted([*HERE.glob("wrong/*.yaml"), *HERE.parents[1].glob("examples/*/*.yaml")])]
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r !\"#%&'*,-/:<>?@[\\]{|}~.\xff"),
    b"<<: ",
    b"&a ",
    b"*a",
    b"!!binary ",
    b"---\n",
    b"[]",
    b"{}",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=3)), max_size=4
)


@pytest.mark.slow
@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(SEEDS), EDITS)
def test_a_mutated_file(data, edits):
    for place, removed, added in edits:
        start = int(place * len(data))
        data = data[:start] + added + data[start + removed :]
    try:
        assert isinstance(parse_policy(data), Policy)
    except PolicyError as error:
        assert error.problems == sorted(error.problems)
        assert all(each.line > 0 and each.column > 0 and each.message.isprintable() for each in error.problems)
