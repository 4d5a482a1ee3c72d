import pytest
from werkzeug import security

from rbac_middleware.identity.hashes import check_password_hash, generate_password_hash

# Made by Werkzeug 3.1.
SCRYPT = (
    "scrypt:1024:8:1$J0aWx5vlxAVmllOD$ac0eadcee6c58da14504c04c1c16f7b5c76200879d414201f3696b4fac153a76"
    "d8fccc1aea67601b0a03c9bbaf260ecd43ff9be6483ba1d5498ec59b8b1e4846"
)
PBKDF2 = "pbkdf2:sha256:10$1d5F8MHSwlG4s6pr$2b94e5890df23cbfe9bc4990b5b010dd8acd46e4822e73420516815efc956089"


@pytest.mark.parametrize("known", [SCRYPT, PBKDF2], ids=["scrypt", "pbkdf2"])
def test_werkzeugs_hashes_take_only_their_password(known):
    assert check_password_hash(known, "sé:cret")
    assert not any(check_password_hash(known, other) for other in ("", "se:cret", "sé:cret ", known))
    assert not check_password_hash(known[:-2], "sé:cret")


def test_a_new_hash_is_scrypt_with_a_salt_of_its_own():
    first, second = generate_password_hash("sé:cret"), generate_password_hash("sé:cret")
    assert first.startswith("scrypt:32768:8:1$")
    assert first != second
    assert [check_password_hash(first, password) for password in ("sé:cret", "other")] == [True, False]


@pytest.mark.skipif("scrypt" not in security.generate_password_hash.__doc__, reason="scrypt came with Werkzeug 2.3")
def test_werkzeug_reads_a_new_hash():
    assert security.check_password_hash(generate_password_hash("sé:cret"), "sé:cret")
