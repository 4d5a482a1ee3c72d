"""Identity from a JSON Web Token."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import ConfigurationError, missing_extra
from ..guard.checkpoint.signin import Found, IdentitySource, Rejected, model_in_force
from ..guard.request.request import Request
from ..guard.request.state import RequestState
from ..policy.memo import Memo
from ..policy.subject import Subject
from .claims import Claim, ClaimName, RawSubject, SubjectReader, attribute_sources, header_name
from .keys import Keys, KeySet, VerifyingKey
from .purpose import Purpose

if TYPE_CHECKING:
    from jwt.types import Options

LEEWAY = 10  # seconds, for clocks that differ
_LONGEST_TOKEN = 64 * 1024
_FAMILIES = {"HS": "HMAC", "RS": "RSA", "PS": "RSA", "ES": "ECDSA", "Ed": "EdDSA"}


@dataclass(frozen=True, slots=True)
class _Verified:
    subject: Subject | None  # None if it depends on the policy, and so is read from `raw` for each request
    expiry: float
    keys: Keys
    raw: RawSubject


class BearerToken(IdentitySource):
    """An identity source that verifies a JWT in `Authorization: Bearer`. It needs the `jwt` extra.

    ```python
    identity = BearerToken(issuer="https://login.example.com/", audience="blog", roles="realm_access.roles")
    ```

    Name a claim by its top-level key, by a dotted path, or by a list of keys.

    Args:
        issuer: The issuer that a token must have. With neither `key` nor `jwks_url`, its OpenID discovery document says
            where the keys are.
        audience: The audience that a token must have, or a list of those that are accepted.
        key: A fixed public key, an X.509 certificate, or the secret of an HS algorithm.
        jwks_url: Where the issuer publishes its keys.
        algorithms: The algorithms that are accepted, all of one family.
        roles: The claim with the subject's roles.
        groups: The claim with its groups.
        tenant: The claim with its tenant.
        separator: What is between names, where a claim has several in one text.
        header: The header that holds the token.
        audience_claim: The claim with the audience.
        id: The claim with the subject's id.
        claims: The exact values that other claims must have, such as `{"token_use": "access"}`.
        attributes: The claim for each of the subject's attributes, such as `{"teams": "org.teams"}`.
        limited_to: The claim, such as `scope`, with the roles that the token is limited to. A token without that claim
            may do nothing.
    """

    def __init__(
        self,
        *,
        issuer: str,
        audience: str | Sequence[str],
        key: object = None,
        jwks_url: str | None = None,
        algorithms: Sequence[str] = ("RS256",),
        roles: ClaimName | None = None,
        groups: ClaimName | None = None,
        tenant: ClaimName | None = None,
        separator: str | None = ",",
        header: str = "authorization",
        audience_claim: ClaimName = "aud",
        id: ClaimName = "sub",
        claims: Mapping[str, object] | None = None,
        attributes: Mapping[str, ClaimName] | None = None,
        limited_to: ClaimName | None = None,
    ) -> None:
        try:
            import cryptography  # noqa: F401
            import jwt
        except ImportError as error:
            raise missing_extra("jwt", error) from error
        self._jwt = jwt
        self._issuer = issuer
        audiences: list[Any] = list(audience) if isinstance(audience, list | tuple) else [audience]
        if not audiences or not all(isinstance(text, str) and text for text in (issuer, *audiences)):
            raise ConfigurationError(
                "BearerToken needs an issuer and an audience, or it would accept tokens that are meant for other apps"
            )
        self._purpose = Purpose(audiences, audience_claim, {} if claims is None else claims)
        self._header = header_name(header, "BearerToken")
        self._algorithms = [algorithms] if isinstance(algorithms, str) else list(algorithms)
        family = self._family()
        if key is not None and jwks_url is not None:
            raise ConfigurationError("BearerToken takes a key or a jwks_url, not both")
        if key is None and family == "HMAC":
            raise ConfigurationError(
                "an HS algorithm needs `key`, the shared secret. It cannot use an issuer's published keys"
            )
        try:
            self._fixed: Keys = () if key is None else (VerifyingKey(None, None, self._prepared(key)),)
            self._key_set = KeySet(issuer, jwks_url) if key is None else None
        except ValueError as error:
            raise ConfigurationError(str(error)) from None
        named = {"roles": roles, "groups": groups, "tenant": tenant, "limited_to": limited_to}
        self._id = Claim(id, "id")
        self._claims = {what: None if name is None else Claim(name, what) for what, name in named.items()}
        self._attributes = {name: Claim(claim, name) for name, claim in attribute_sources(attributes).items()}
        self._reader = SubjectReader(
            separator, [what for what, claim in self._claims.items() if claim and claim.is_scope]
        )
        self._brings_names = roles is not None or groups is not None
        self._verified: Memo[_Verified] = Memo(capacity=4_000_000)  # weighed in characters

    def _family(self) -> str:
        known = self._jwt.algorithms.get_default_algorithms().keys() - {"none"}
        families = {_FAMILIES.get(name[:2]) if name in known else None for name in self._algorithms}
        if len(families) != 1 or (family := families.pop()) is None:
            raise ConfigurationError(
                f"algorithms must be of one family, such as ['RS256', 'PS256'], not {self._algorithms}"
            )
        return family

    def _prepared(self, key: Any) -> object:
        key = _out_of_certificate(key)
        for name in self._algorithms:
            algorithm = self._jwt.get_algorithm_by_name(name)
            try:
                key = algorithm.prepare_key(key)
            except Exception:
                raise ValueError(
                    f"the key does not suit {name}: check `algorithms`, which is RS256 by default"
                ) from None
            if weakness := algorithm.check_key_length(key):
                raise ValueError(weakness)
        return key.public_key() if hasattr(key, "private_bytes") else key

    def _identify(self, request: Request, state: RequestState | None, is_async: bool) -> Found:
        header = request.headers.get(self._header, "")
        verified = self._verified.get(header)
        if (
            verified is not None
            and time.time() < verified.expiry
            and (self._key_set is None or self._key_set.still_serves(verified.keys))
        ):
            return verified.subject or self._read_again(verified.raw)
        scheme, _, token = header.partition(" ")
        if scheme.lower() != "bearer":
            if self._header == "authorization" or not header:
                return None
            token = header
        return self._sign_in(header, token.strip(" "), is_async)

    def _read_again(self, raw: RawSubject) -> Subject:
        with _about_the_token():
            return self._reader.subject(raw, model_in_force())[0]

    async def _sign_in(self, header: str, token: str, is_async: bool) -> Subject:
        with _about_the_token():
            return await self._subject(header, token, is_async)

    async def _subject(self, header: str, token: str, is_async: bool) -> Subject:
        key_set, began = self._key_set, time.monotonic()
        id, algorithm = self._peek(token)
        keys = self._fixed
        if key_set is not None:
            await key_set.ready(is_async)
            keys = await key_set.with_id(id, began, is_async)
        fitting = [key for key in keys if (id is None or key.id in (None, id)) and key.algorithm in (None, algorithm)]
        head, claims = self._verify(token, fitting)
        try:
            self._purpose.check(head, claims)
            roles, groups, tenant, limit = (claim and claim.read(claims) for claim in self._claims.values())
            if limit is None and self._claims["limited_to"]:
                limit = []
            attributes = {name: claim.read(claims) for name, claim in self._attributes.items()}
            raw = RawSubject(self._id.read(claims), roles, groups, tenant, attributes, limit)
        except Rejected as error:
            raise error if error.foreign else self._reader.explained(error) from None
        subject, lasts = self._reader.subject(raw, model_in_force())
        verified = _Verified(subject if lasts else None, int(claims["exp"]) + LEEWAY, keys, raw)
        self._verified.keep(header, verified, weight=500 + len(header))
        return subject

    def _peek(self, token: str) -> tuple[object, str]:
        """The key id and algorithm. Nothing here is believed: it only spares work on a token that cannot pass."""
        try:
            if len(token) > _LONGEST_TOKEN:
                raise ValueError
            parts = self._jwt.decode_complete(token, options={"verify_signature": False})
        except Exception:  # PyJWT lets errors other than its own escape
            raise Rejected("the token is malformed", foreign=True) from None
        if parts["payload"].get("iss") != self._issuer:
            raise Rejected("the token is from another issuer", foreign=True)
        if parts["header"].get("alg") not in self._algorithms:
            raise Rejected("the token is signed with another algorithm", foreign=True)
        return parts["header"].get("kid"), parts["header"]["alg"]

    def _verify(self, token: str, keys: Sequence[VerifyingKey]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The token's header and claims. Its audience is left to `Purpose`, since PyJWT looks only at `aud`."""
        options: Options = {
            "require": ["iss", "exp"],
            "verify_aud": False,
            "verify_sub": self._id.name == "sub",
            "enforce_minimum_key_length": True,
        }
        failure = "no key has the token's key id"
        for key in keys:
            try:
                parts = self._jwt.decode_complete(
                    token, key.value, self._algorithms, options, issuer=self._issuer, leeway=LEEWAY
                )
                return parts["header"], parts["payload"]
            except Exception as error:
                failure = f"the token failed with {type(error).__name__}"
        raise Rejected(failure)


@contextlib.contextmanager
def _about_the_token() -> Iterator[None]:
    try:
        yield
    except Rejected as error:
        error.of_token = True
        raise


def _out_of_certificate(key: object) -> object:
    """The public key of an X.509 certificate. Any other key is returned as it is."""
    from cryptography import x509

    if isinstance(key, str | bytes):
        data = key.encode() if isinstance(key, str) else key
        if b"-----BEGIN CERTIFICATE-----" in data and b" KEY-----" not in data:
            try:
                key = x509.load_pem_x509_certificate(data)
            except ValueError:
                raise ValueError("the key is a certificate that cannot be read: check its line breaks") from None
        else:
            with contextlib.suppress(ValueError):
                key = x509.load_der_x509_certificate(data)
    return key.public_key() if isinstance(key, x509.Certificate) else key
