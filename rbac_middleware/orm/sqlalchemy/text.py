"""Finds the tables that a piece of hand-written SQL names, so that a join in `text()` counts as one."""

import re
from collections.abc import Iterator, Set

import sqlalchemy as sa

_NOT_NAMES = re.compile(r"'[^']*'|--.*|/\*(?s:.*?)\*/|:\w+")  # strings, comments and parameters
_QUOTES = re.compile(r'["`]')
_BETWEEN_TESTS = re.compile(r"(\bbetween\b.*?\band\b)|\b(?:and|or)\b", re.DOTALL)
_COLUMN = re.compile(r"(?:(\w+)\.)?(\w+)\b(?!\.|\s*\()")


def tables_named(sql: str, tables: Set[sa.FromClause]) -> Iterator[set[sa.FromClause]]:
    """For each test in the SQL, those of the tables that it names a column of."""
    sql = _QUOTES.sub("", _NOT_NAMES.sub(" ", sql)).lower()
    if re.search(r"\bselect\b", sql):
        return  # a subquery may name a table again, for other rows
    for test in _BETWEEN_TESTS.sub(lambda found: found[1] or ";", sql).split(";"):
        owners = [_owners(table, column, tables) for table, column in _COLUMN.findall(test)]
        yield {each[0] for each in owners if len(each) == 1}


def _owners(name: str, column: str, tables: Set[sa.FromClause]) -> list[sa.FromClause]:
    if name:
        return [table for table in tables if getattr(table, "name", "").lower() == name]
    return [table for table in tables if any(each.name.lower() == column for each in table.c)]
