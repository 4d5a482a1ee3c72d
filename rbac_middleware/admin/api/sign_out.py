"""Makes a browser forget the password that was typed at its own prompt.

No script can clear it. But a browser keeps one password for each realm, and replaces it with any that is accepted.
"""

from collections.abc import Mapping

from ...guard.refusal import HeaderLines
from ...identity.passwords import SIGNED_OUT
from .calls import NO_CONTENT, Reply


def basic_challenge(challenge: Mapping[str, str]) -> str | None:
    offered = challenge.get("WWW-Authenticate", "")
    lines = offered.lines if isinstance(offered, HeaderLines) else [offered]
    return next((line for line in lines if line.lower().startswith("basic")), None)


def sign_out(authorization: str | None, challenge: Mapping[str, str]) -> Reply:
    """Accepts only the stand-in, which signs nobody in anywhere else."""
    basic = basic_challenge(challenge)
    return (
        NO_CONTENT
        if basic is None or authorization == f"Basic {SIGNED_OUT}"
        else Reply(401, [("WWW-Authenticate", basic)], b"")
    )
