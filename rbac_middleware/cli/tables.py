"""A table for a terminal, Markdown, a spreadsheet or a browser. In each, names stay text."""

import html
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from string import Template

from ..analysis.review.spreadsheet import spreadsheet
from ..policy.targets import printable
from .output import paint, width

Cells = Sequence[str]

_COLOURS = {"yes": "green", "some": "yellow", "UNMAPPED": "red"}


def _kind(answer: str) -> str:
    """An answer with a condition looks like `some`."""
    return "some" if answer.startswith("if ") else answer


def terminal(head: Cells, rows: Sequence[Cells]) -> str:
    size = cache(lambda text: width(printable(text)))
    widths = [max(map(size, column)) for column in zip(head, *rows, strict=True)]

    @cache
    def cell(text: str, room: int, bold: bool) -> str:
        return paint(text, None if bold else _COLOURS.get(_kind(text)), bold=bold) + " " * (room - size(text))

    lines = (
        "  ".join(cell(text, room, row is head) for text, room in zip(row, widths, strict=True))
        for row in (head, *rows)
    )
    return "\n".join(line.rstrip() for line in lines)


def markdown(head: Cells, rows: Sequence[Cells]) -> str:
    @cache
    def cell(text: str) -> str:
        text = re.sub(r"([\\`*_\[\]|~$@#!]|:(?=//|\w+:)|(?<=www)\.)", r"\\\1", printable(text))
        return html.escape(text, quote=False)

    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in (head, ["---"] * len(head), *rows))


STYLES: Mapping[str, Callable[[Cells, Sequence[Cells]], str]] = {
    "table": terminal,
    "markdown": markdown,
    "csv": spreadsheet,
}


def page(title: str, head: Cells, rows: Sequence[Cells], labels: int) -> str:
    """One page that loads nothing and runs nothing. The first `labels` columns name the row."""

    def text(value: str) -> str:
        return html.escape(printable(value))

    @cache
    def answer(value: str) -> str:
        return f'<td class="{_kind(value)}">{text(value)}</td>'

    columns = "".join(
        f'<th scope="col"{" class=role" * (n >= labels)}><span>{text(name)}</span></th>' for n, name in enumerate(head)
    )
    body = "\n".join(
        f'<tr><th scope="row">{text(row[0])}</th>'
        + "".join(f"<td>{text(value)}</td>" for value in row[1:labels])
        + "".join(map(answer, row[labels:]))
        + "</tr>"
        for row in rows
    )
    template = Template(files(__package__).joinpath("matrix.html").read_text("utf-8"))
    filled = template.substitute(title=text(title), columns=columns, body=body)
    return filled.rstrip().encode("ascii", "xmlcharrefreplace").decode()
