"""Every piece of SQL that a condition is made of, and how each database wants its values."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, NamedTuple

from ...errors import ConfigurationError
from . import globs

SQLITE, POSTGRESQL, MYSQL = "sqlite", "postgresql", "mysql"

# A piece's name and then its parts. A number stands for the column or value at that place among the arguments.
Shape = int | tuple[Any, ...]


class Piece(NamedTuple):
    sqlite: str
    postgresql: str
    mysql: str


def _everywhere(sql: str) -> Piece:
    return Piece(sql, sql, sql)


_PIECES = {
    "not": _everywhere("(NOT {0})"),
    "true": _everywhere("(1 = 1)"),
    "false": _everywhere("(1 = 0)"),
    "null": _everywhere("{0} IS NULL"),
    "not null": _everywhere("{0} IS NOT NULL"),
    "json null": Piece("json_type({0}) = 'null'", "json_typeof(CAST({0} AS json)) = 'null'", "JSON_TYPE({0}) = 'NULL'"),
    "=": _everywhere("{0} = {1}"),
    "in": _everywhere("{0} IN {1}"),
    "<": _everywhere("{0} < {1}"),
    "<=": _everywhere("{0} <= {1}"),
    ">": _everywhere("{0} > {1}"),
    ">=": _everywhere("{0} >= {1}"),
    "when": _everywhere("WHEN {0} THEN {1}"),
    "case": _everywhere("(CASE {0} ELSE {1} END)"),
    "number": Piece("1 = 1", "{0} <> 'NaN'", "1 = 1"),
    # A time is bound as text. MySQL can hold a day or a month of zero, which reaches the app as no date.
    "as date": Piece("{0}", "CAST(CAST({0} AS TEXT) AS date)", "CAST({0} AS DATE)"),
    "as datetime": Piece("{0}", "CAST(CAST({0} AS TEXT) AS timestamp)", "CAST({0} AS DATETIME(6))"),
    "as instant": Piece("{0}", "CAST(CAST({0} AS TEXT) AS timestamptz)", "CAST({0} AS DATETIME(6))"),
    "local": Piece("{0}", "CAST({0} AS timestamp)", "{0}"),
    "real day": Piece("{0}", "{0}", "({0} AND MONTH({1}) > 0 AND DAYOFMONTH({1}) > 0)"),
    "postgresql or else": Piece("{1}", "{0}", "{1}"),
    # A column's canonical text, free of its collation. MySQL still ignores trailing spaces until it has `bytes`.
    "text": Piece(
        "{0} COLLATE BINARY", 'CAST({0} AS TEXT) COLLATE "C"', "CONVERT({0} USING utf8mb4) COLLATE utf8mb4_bin"
    ),
    "bytes": Piece("{0}", "{0}", "CAST({0} AS BINARY)"),
    "padded": Piece("{0}", "concat({0})", "{0}"),
    "digits": Piece("CAST({0} AS TEXT)", "{0}", "{0} + 0"),  # the sum drops the zeros of ZEROFILL
    "dashed": Piece(
        "(substr({0}, 1, 8) || '-' || substr({0}, 9, 4) || '-' || substr({0}, 13, 4) || '-' || "
        "substr({0}, 17, 4) || '-' || substr({0}, 21))",
        "CAST({0} AS uuid)",
        "INSERT(INSERT(INSERT(INSERT(REPLACE({0}, '-', ''), 9, 0, '-'), 14, 0, '-'), 19, 0, '-'), 24, 0, '-')",
    ),
    "start": Piece("substr({0}, 1, {1})", "substr({0}, 1, CAST({1} AS INTEGER))", "SUBSTRING({0}, 1, {1})"),
    "length": Piece("length({0})", "length({0})", "CHAR_LENGTH({0})"),
    "slashes": Piece(
        "length({0}) - length(replace({0}, '/', ''))",
        "length({0}) - length(replace({0}, '/', ''))",
        "CHAR_LENGTH({0}) - CHAR_LENGTH(REPLACE({0}, '/', ''))",
    ),
    "matches": Piece("{0} GLOB {1}", "{0} ~ {1}", "{0} REGEXP {1}"),
    "no nul": Piece("instr({0}, char(0)) = 0", "1 = 1", "LOCATE(CHAR(0), CAST({0} AS BINARY)) = 0"),
    "not dots": _everywhere("{0} NOT IN ('', '.', '..')"),
    "no dots within": Piece(
        " AND ".join(f"instr('/' || {{0}} || '/', '/{dots}/') = 0" for dots in ("", ".", "..")),
        " AND ".join(f"strpos('/' || {{0}} || '/', '/{dots}/') = 0" for dots in ("", ".", "..")),
        " AND ".join(f"LOCATE('/{dots}/', CONCAT('/', {{0}}, '/')) = 0" for dots in ("", ".", "..")),
    ),
    # A rough test that an index can serve. Every value beneath the path passes it. `0` is the character after `/`.
    "near": Piece("({1} >= {2} || '/' AND {1} < {2} || '0')", "{1} LIKE {2} ESCAPE '!'", "{0} LIKE {2} ESCAPE '!'"),
    # Wraps an exact test that nearly every row passes once an index has found it. In this form PostgreSQL's planner
    # expects that. SQLite answers it once for all rows, if the plain comparison beside it fixes the column's value.
    "mostly": Piece("({0}) <> 0", "NULLIF({0}, false) IS NOT NULL", "{0}"),
    # MySQL raises on a plain comparison with text that the column's character set lacks.
    "unless mysql": Piece("{0}", "{0}", "1 = 1"),
    # PostgreSQL's text cannot hold NUL, and its drivers raise on one.
    "never in postgresql": Piece("{0}", "1 = 0", "{0}"),
    # MariaDB answers NULL to a comparison with a UUID that its own type would refuse.
    "surely": Piece("{0}", "{0}", "({0} AND ({0}) IS TRUE)"),
}
_SEPARATORS = {"and": " AND ", "or": " OR ", "sum": " + "}
_PART = re.compile(r"\{(\d)\}")

NOT_IN_SQLITE = "not in sqlite: "  # starts the name of a piece that SQLite cannot do exactly. The reason follows
REFUSED = "refused: "  # and of one that is an error wherever it is written

# MariaDB reuses a subquery's answer for any text that the collation finds equal, such as `Ana` after `ana`.
# It remembers no subquery that has this test.
NEVER_REMEMBERED = "RAND() < 2"


def dialect_of(name: str) -> str:
    if name == "mariadb":
        return MYSQL
    if name not in Piece._fields:
        raise ConfigurationError(f"`where` is exact on SQLite, PostgreSQL, MySQL and MariaDB, but not on {name}")
    return name


def write(shape: Shape, dialect: str, argument: Callable[[int], str]) -> str:
    """The SQL. `argument` is called for each use of a column or value, in the order of the text."""
    if isinstance(shape, int):
        return argument(shape)
    name, parts = shape[0], shape[1:]
    if name in _SEPARATORS:
        return f"({_SEPARATORS[name].join(write(part, dialect, argument) for part in parts)})"
    if name == "series":
        return " ".join(write(part, dialect, argument) for part in parts)
    if name.startswith(REFUSED):
        raise ConfigurationError(name.removeprefix(REFUSED))
    if name.startswith(NOT_IN_SQLITE):
        if dialect == SQLITE:
            raise ConfigurationError(name.removeprefix(NOT_IN_SQLITE))
        return write(parts[0], dialect, argument)
    sql: str = getattr(_PIECES[name], dialect)
    return _PART.sub(lambda found: write(parts[int(found[1])], dialect, argument), sql)


# Each of these gives a value as one database wants it bound.


def exact_text(text: str, dialect: str) -> str | bytes:
    return text.encode() if dialect == MYSQL else text


def glob(text: str, dialect: str) -> str:
    return {SQLITE: globs.for_sqlite, POSTGRESQL: globs.for_postgresql, MYSQL: globs.for_mysql}[dialect](text)


def beneath(path: str, dialect: str) -> str:
    return path if dialect == SQLITE else re.sub(r"[!%_]", r"!\g<0>", path) + "/%"


def time_bound(bound: tuple[str, date], dialect: str) -> str:
    """SQLite compares times as text, and a stored one may lack a fraction's last zeros. The bound allows for that."""
    operator, moment = bound
    if not isinstance(moment, datetime):
        return moment.isoformat()
    text = (moment if dialect == POSTGRESQL else moment.replace(tzinfo=None)).isoformat(" ", "microseconds")
    return text.rstrip("0").rstrip(".") if dialect == SQLITE and operator in ("<", ">=") else text


def large_integer(number: int, dialect: str) -> float | Decimal:
    """One of more than 63 bits, which SQLite's driver refuses. As a float it is still beyond all that SQLite holds."""
    return float(number) * 2 if dialect == SQLITE else Decimal(number)


def decimal_bound(bound: Sequence[str], dialect: str) -> float | Decimal:
    """SQLite holds a decimal as a float, so its bound goes halfway between two of the column's values."""
    operator, number, step = bound[0], Decimal(bound[1]), Decimal(bound[2])
    if dialect != SQLITE:
        return number
    roomy = Context(prec=1000)
    if operator in ("<=", ">"):
        return float(roomy.add(number.quantize(step, ROUND_FLOOR, roomy), step / 2))
    return float(roomy.subtract(number.quantize(step, ROUND_CEILING, roomy), step / 2))
