"""A report as CSV, in which names stay text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from ...policy.targets import printable

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# What a spreadsheet turns into a number, a date, a time or a truth value.
_CONVERTED = re.compile(
    r"[($€£]?[.,]?\d[\d.,:/ -]*(e[+-]?\d+|[%)$€£]|[ap]m?)?|true|false"
    rf"|{_MONTH}[ /-]?\d[\d, /-]*|\d+[ /-]?{_MONTH}([ /-]?\d+)?",
    re.IGNORECASE,
)
_SHOWN_AS_WRITTEN = re.compile(r"0|[1-9]\d{0,10}|\d{1,3}(\.\d{1,3}){3}")  # a count, say, or an address


@lru_cache(maxsize=4096)
def _cell(text: str) -> str:
    if _CONVERTED.fullmatch(text.strip()) and not _SHOWN_AS_WRITTEN.fullmatch(text):
        return f"'{printable(text)}"
    # A quote mark keeps a spreadsheet from taking it for a formula, also where `;` separates cells.
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])", r"\1'", printable(text))


def spreadsheet(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (head, *rows))
    return text.getvalue().removesuffix("\n")
