"""Whether a token with a good signature was made for signing in to this app."""

from collections.abc import Mapping, Sequence

from ..errors import ConfigurationError
from ..guard.checkpoint.signin import Rejected
from .claims import Claim, ClaimName

_OTHER_TYPES = ("logout+jwt", "secevent+jwt", "dpop+jwt")


class Purpose:
    def __init__(self, audiences: Sequence[str], audience_claim: ClaimName, required: Mapping[str, object]) -> None:
        if not isinstance(required, Mapping) or not all(isinstance(each, str | int) for each in required.values()):
            raise ConfigurationError(
                "claims must give each claim one value, as text, a whole number or a boolean, "
                f"such as {{'token_use': 'access'}}, not {required!r}"
            )
        self._audiences, self._audience = audiences, Claim(audience_claim, "audience_claim")
        self._required = [(Claim(name, "each key of claims"), value) for name, value in required.items()]

    def check(self, header: Mapping[str, object], claims: Mapping[str, object]) -> None:
        """Raises Rejected."""
        found = self._audience.read(claims)
        if found is None:
            raise Rejected(
                f"the token has no `{self._audience.name}`: if another claim holds its audience, set audience_claim",
                foreign=True,
            )
        audiences = found if isinstance(found, list) else [found]
        if not all(isinstance(each, str) for each in audiences) or set(audiences).isdisjoint(self._audiences):
            raise Rejected("the token is for another audience", foreign=True)
        kind = str(header.get("typ")).lower().removeprefix("application/")
        if kind in _OTHER_TYPES or isinstance(claims.get("events"), dict):
            raise Rejected("the token is a logout token, an event or a DPoP proof")
        # A binding to a client's certificate can be checked only where TLS ends, and is left to that server.
        binding = claims.get("cnf")
        if binding and not (isinstance(binding, dict) and binding.keys() == {"x5t#S256"}):
            raise Rejected("the token is bound to a key, as with DPoP, and so is no bearer token")
        for claim, value in self._required:
            found = claim.read(claims)
            if found != value or isinstance(found, bool) != isinstance(value, bool):
                raise Rejected(f"the token's `{claim.name}` is not the one required", foreign=True)
