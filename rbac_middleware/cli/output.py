"""What every command shares: exit codes, colour, and problems shown with their source line."""

import json
import os
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import cache
from typing import TypeVar

import click

from ..errors import PolicyError, Problem
from ..facade import Policy
from ..policy.targets import printable
from ..rolefile.decoding import decode
from ..rolefile.loading import compile_files, read_file, read_files

F = TypeVar("F", bound=Callable[..., object])

YES, NO, USAGE, DOES_NOT_LOAD = range(4)
_WIDEST = 160


class DoesNotLoad(click.ClickException):
    exit_code = DOES_NOT_LOAD


def json_option(command: F) -> F:
    return click.option("--json", "as_json", is_flag=True, help="Print JSON.")(command)


def load(path: str) -> Policy:
    return compile_files(read_files(path))[0]


def paint(text: object, colour: str | None = None, *, bold: bool = False) -> str:
    """Text that cannot control the terminal. click drops the colour where the output is not one."""
    safe = printable(str(text))
    return (
        safe if os.environ.get("NO_COLOR") or not (colour or bold) else click.style(safe, fg=colour, bold=bold or None)
    )


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"{paint('warning', 'yellow', bold=True)}: {paint(message)}", err=True)


def echo_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def width(text: str) -> int:
    """In the columns of a terminal."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def problems_as_json(problems: Iterable[Problem], severity: str) -> list[dict[str, object]]:
    return [{"severity": severity, **asdict(problem)} for problem in problems]


def show_problems(problems: Iterable[Problem], severity: str, *, err: bool) -> None:
    colour = "red" if severity == "error" else "yellow"
    lines_of = cache(_lines)
    for problem in problems:
        place = f"{problem.file}:{problem.line}:{problem.column}" if problem.line else problem.file
        click.echo(
            f"{paint(place, bold=True)}: {paint(severity, colour, bold=True)}: {paint(problem.message)}", err=err
        )
        lines = lines_of(problem.file)
        if 0 < problem.line <= len(lines) and "password" not in (line := lines[problem.line - 1]):
            start = max(0, problem.column - 1 - _WIDEST // 2) if len(line) > _WIDEST else 0
            before = width(printable(line[start : problem.column - 1]))
            click.echo(f"{problem.line:>5} | {paint(line[start : start + _WIDEST])}".rstrip(), err=err)
            click.echo(f"      | {' ' * before}{paint('^', colour, bold=True)}", err=err)


def _lines(file: str) -> list[str]:
    try:
        data = read_file(file)
    except PolicyError:
        return []
    try:
        return decode(data, file, strict=False).split("\n")
    except PolicyError:
        return data.decode(errors="replace").splitlines()
