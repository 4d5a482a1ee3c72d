"""The fields that a request's body sets."""

import json
import re
from urllib.parse import unquote_plus

from ..refusal import Refused
from ..request.request import AdapterRequest

MAX_BODY = 1024 * 1024
FORM = "application/x-www-form-urlencoded"

_JSON = re.compile(r"application/([\w.-]+\+)?json")
_UTF_8 = re.compile(r'\s*(charset="?utf-?8"?)?\s*')


async def fields_of(request: AdapterRequest) -> list[str]:
    if media_type(request) == FORM:
        return _form_keys(await read_body(request))
    if not is_json(request):
        raise Refused(415, "invalid_body")
    body = await read_body(request)
    try:
        value = json.loads(body.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        raise Refused(400, "invalid_body") from None
    if not isinstance(value, dict):
        raise Refused(400, "invalid_body")
    return list(value)


def is_json(request: AdapterRequest) -> bool:
    return bool(_JSON.fullmatch(media_type(request)))


def media_type(request: AdapterRequest) -> str:
    """Refuses another charset or a compressed body, in which the app could find other keys than the guard."""
    kind, *parameters = request.headers.get("content-type", "").lower().split(";")
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding != "identity" or not all(map(_UTF_8.fullmatch, parameters)):
        raise Refused(415, "invalid_body")
    return kind.strip()


async def read_body(request: AdapterRequest) -> bytes:
    body = await request.read_body(MAX_BODY)
    if body is None or len(body) > MAX_BODY:
        raise Refused(400 if body is None else 413, "invalid_body")
    return body


def _form_keys(body: bytes) -> list[str]:
    try:
        text = body.decode()
        # Parsers differ on whether `;` separates, so the keys of both readings are checked.
        pairs = dict.fromkeys(text.split("&") + re.split("[&;]", text))
        keys = [unquote_plus(pair.partition("=")[0], errors="strict") for pair in pairs if pair]
    except UnicodeError:
        raise Refused(400, "invalid_body") from None
    # An endpoint that reads JSON whatever the content type would find other keys in such a body.
    if text.lstrip("\ufeff\0 \t\r\n").startswith("{"):
        raise Refused(400, "invalid_body")
    return list(dict.fromkeys(keys))
