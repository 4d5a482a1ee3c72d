"""Where a part of a policy was written."""

from typing import NamedTuple


class Source(NamedTuple):
    file: str
    line: int = 0
    column: int = 0

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


BUILT_IN = Source("built in")
