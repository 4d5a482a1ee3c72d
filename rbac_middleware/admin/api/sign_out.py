"""Tells the console how to sign in, and makes a browser forget the password that was typed at its own prompt.

No script can clear that. But a browser keeps one password for each realm, and replaces it with any that is accepted.
"""

from collections.abc import Mapping

from ...guard.checkpoint.signin import SignIn
from ...guard.refusal import HeaderLines
from ...identity.passwords import SIGNED_OUT
from ...identity.proxy import ProxyHeaders
from .calls import NO_CONTENT, Reply


def basic_challenge(challenge: Mapping[str, str]) -> str | None:
    offered = challenge.get("WWW-Authenticate", "")
    lines = offered.lines if isinstance(offered, HeaderLines) else [offered]
    return next((line for line in lines if line.lower().startswith("basic")), None)


def takes_tokens(sign_in: SignIn) -> str:
    """`yes`, `no` or `maybe`. The challenge cannot tell, since it is `Bearer` for any source that names no other."""
    named = [getattr(each, "www_authenticate", None) for each in sign_in.given if not isinstance(each, ProxyHeaders)]
    if any("bearer" in each.lower() for each in named if each):
        return "yes"
    return "maybe" if None in named else "no"


def sign_out(authorization: str | None, challenge: Mapping[str, str]) -> Reply:
    """Accepts only the stand-in, which signs nobody in anywhere else."""
    basic = basic_challenge(challenge)
    return (
        NO_CONTENT
        if basic is None or authorization == f"Basic {SIGNED_OUT}"
        else Reply(401, [("WWW-Authenticate", basic)], b"")
    )
