"""Bytes to text. Whatever could be read in two ways is refused, with its cause."""

import codecs
import re

from ..errors import PolicyError, Problem

MAX_BYTES = 32 * 1024 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# With no mark, the zero bytes of a first ASCII character tell the encoding.
_ZEROS = {"0001": "utf-32-be", "1000": "utf-32-le", "0101": "utf-16-be", "1010": "utf-16-le"}
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffd-\uffff]")


def decode(data: bytes | str, file: str, *, strict: bool = True) -> str:
    """The text of a file, with `\\n` for every line ending. Raises PolicyError.

    Unless `strict`, a character that has no place in a role file becomes a space.
    """
    if len(data) > MAX_BYTES:
        raise PolicyError([Problem(file, 1, 1, "the file is over 32 MiB, the most that is read")])
    text = data if isinstance(data, str) else _decode(data, file)
    text = _unify_lines(text.lstrip("\ufeff").removesuffix("\x1a"))
    if not strict:
        return _FORBIDDEN.sub(" ", text)
    if found := _FORBIDDEN.search(text):
        cause = (
            "marks text that was lost in a conversion: type it again"
            if found[0] == "\ufffd"
            else "is an invisible control character: remove it"
        )
        raise _error(file, text[: found.start()], f"`U+{ord(found[0]):04X}` {cause}")
    return text


def encoding_of(data: bytes) -> str:
    """As told by a file's first four bytes."""
    zeros = "".join("1" if byte else "0" for byte in data[:4])
    return next((name for mark, name in _MARKS if data.startswith(mark)), _ZEROS.get(zeros, "utf-8"))


def _decode(data: bytes, file: str) -> str:
    encoding = encoding_of(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        cause = "is probably in a legacy code page, such as Windows-1252" if encoding == "utf-8" else "is damaged"
        message = f"the byte `0x{data[error.start]:02X}` is not {encoding.upper()}: the file {cause}. Save it as UTF-8"
        raise _error(file, _unify_lines(data[: error.start].decode(encoding, "replace")), message) from None


def _unify_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _error(file: str, before: str, message: str) -> PolicyError:
    return PolicyError([Problem(file, before.count("\n") + 1, len(before) - before.rfind("\n"), message)])
