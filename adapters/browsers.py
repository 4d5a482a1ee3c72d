"""Tells a browser from an API client. It chooses how a refusal looks, and never whether there is one."""

import re

_QUALITY = re.compile(r";\s*q=([01](?:\.\d{0,3})?)\s*(?:;|$)", re.ASCII)


def is_browser(accept: str | None) -> bool:
    """Whether an `Accept` header names HTML, and likes it better than JSON. `*/*` is what programs send."""
    html = json = 0.0
    for item in (accept or "").lower().split(","):
        kind, stated = item.partition(";")[0].strip(), _QUALITY.search(item)
        quality = float(stated[1]) if stated else 1.0
        if kind == "text/html":
            html = max(html, quality)
        elif kind.endswith(("/json", "+json")):
            json = max(json, quality)
    return html > json


def is_token(authorization: str | None) -> bool:
    """Whether an `Authorization` header is a program's. A browser sends only four schemes, as to a proxy in front."""
    scheme = (authorization or "").partition(" ")[0].lower()
    return scheme not in ("", "basic", "digest", "negotiate", "ntlm")
