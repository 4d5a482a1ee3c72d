"""A report as CSV, in which names stay text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from ...policy.targets import printable


@lru_cache(maxsize=4096)
def _cell(text: str) -> str:
    # A quote mark keeps a spreadsheet from taking it for a formula, also where `;` separates cells.
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])", r"\1'", printable(text))


def spreadsheet(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (head, *rows))
    return text.getvalue().removesuffix("\n")
