"""Password hashes in Werkzeug's format, `METHOD$SALT$DIGEST`.

Werkzeug has scrypt only from 2.3. It is asked of `hashlib` here, so that a store's hashes hold under any release.
"""

import hashlib
import hmac
import secrets

from werkzeug import security

METHOD = "scrypt:32768:8:1"  # of new hashes: the cost, the block size and the parallelism


def generate_password_hash(password: str) -> str:
    salt = secrets.token_hex(16)
    return f"{METHOD}${salt}${_scrypt(METHOD, salt, password)}"


def check_password_hash(known: str, password: str) -> bool:
    method, salt, digest = known.split("$", 2)
    if method.partition(":")[0] != "scrypt":
        return security.check_password_hash(known, password)
    return hmac.compare_digest(_scrypt(method, salt, password), digest)


def _scrypt(method: str, salt: str, password: str) -> str:
    cost, block_size, parallelism = map(int, method.split(":")[1:] or (32768, 8, 1))
    memory = 128 * block_size * (cost + parallelism + 2)  # what OpenSSL needs, and by default refuses to take
    return hashlib.scrypt(
        password.encode(), salt=salt.encode(), n=cost, r=block_size, p=parallelism, maxmem=memory
    ).hex()
