"""Each file in wrong/ gives exactly the problems, or the warnings, in the file of its name in expected/."""

from pathlib import Path

import pytest

from rbac_middleware import PolicyError, load_policy, parse_policy

from ..support.expected import assert_expected

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", [*sorted(path.name for path in (HERE / "wrong").iterdir()), "missing.yaml"])
def test_messages(name, monkeypatch, caplog):
    monkeypatch.chdir(HERE / "wrong")
    try:
        load_policy(name)
        lines = [f"warning: {message}" for message in caplog.messages]
    except PolicyError as error:
        lines = [f"{each.file}:{each.line}:{each.column}: {each.message}" for each in error.problems]
    assert lines
    assert_expected(HERE / "expected" / f"{Path(name).stem}.txt", "\n".join(lines) + "\n")


def test_a_problem_in_a_dict_is_placed_by_its_keys():
    with pytest.raises(PolicyError) as raised:
        parse_policy({"roles": {"a": {"permissions": {"blog": "raed"}}}})
    assert str(raised.value) == "<dict>.roles.a.permissions.blog: unknown action `raed`: did you mean `read`?"


def test_a_value_cannot_forge_a_line_of_the_message():
    with pytest.raises(PolicyError) as raised:
        parse_policy({"roles": {"a": {"enabled": "x\nroles.yaml:1:1: \x1b[2J"}, "b\nc": {"x": 1}}})
    assert all(line.isprintable() for line in str(raised.value).split("\n"))
    assert len(str(raised.value).splitlines()) == len(raised.value.problems) == 2
