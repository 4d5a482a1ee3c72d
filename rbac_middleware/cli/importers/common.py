"""What the importers share: reading text, writing names as literals, and printing YAML that loads."""

import re

from ...errors import PolicyError, Problem
from ...rolefile import writing
from ...rolefile.decoding import decode
from ...rolefile.invisible import invisible_in
from ...rolefile.loading import compile_files, read_file


class Source:
    """A file being imported, with what is wrong in it and where its meaning changes."""

    def __init__(self, path: str, *, strict: bool = True) -> None:
        self.path = path
        self.text = decode(read_file(path), path, strict=strict)
        self.errors: list[Problem] = []
        self.notes: list[Problem] = []

    def error(self, line: int, message: str) -> None:
        self.errors.append(Problem(self.path, line, min(line, 1), message))

    def note(self, line: int, message: str) -> None:
        self.notes.append(Problem(self.path, line, min(line, 1), message))

    def raise_errors(self) -> None:
        if self.errors:
            raise PolicyError(self.errors)


def literal(segment: str) -> str:
    """The pattern segment that matches just this text."""
    has_syntax = re.search(r"[*?\[{}#,]|^[~\s\u2018-\u201e\xab]|\s$", segment)
    if has_syntax or not segment.isprintable() or invisible_in(segment):
        return "~" + "".join(map(_escaped, segment))
    return segment


def _escaped(character: str) -> str:
    if character.isalnum() and not invisible_in(character):
        return character
    return f"\\x{ord(character):02x}" if ord(character) < 256 else f"\\U{ord(character):08x}"


def to_yaml(data: dict[str, object], source: Source) -> str:
    """Raises PolicyError rather than give a file that does not load."""
    source.raise_errors()
    text = writing.to_yaml({name: value for name, value in data.items() if value})
    try:
        _, warnings = compile_files([("the result", text)])
    except PolicyError as error:
        raise PolicyError(
            Problem(source.path, 0, 0, f"cannot be imported: {each.message}") for each in error.problems
        ) from None
    for each in warnings:
        source.note(0, f"line {each.line} of the result gets a warning: {each.message}")
    return text
