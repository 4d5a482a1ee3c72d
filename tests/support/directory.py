"""A real OpenLDAP on loopback, with a certificate for `localhost` that nothing trusts yet."""

import datetime
import subprocess

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .servers import Server, free_port, program

# It takes a name with no password for an anonymous bind, as Active Directory does.
CONFIGURATION = """
include /etc/ldap/schema/core.schema
modulepath /usr/lib/ldap
moduleload back_mdb
allow bind_anon_dn
TLSCertificateFile {folder}/certificate.pem
TLSCertificateKeyFile {folder}/key.pem
database mdb
suffix "o=example"
directory {folder}
"""
ENTRIES = """dn: o=example
objectClass: organization
o: example

dn: cn=ana,o=example
objectClass: person
cn: ana
sn: ana
userPassword:: cMOkc3N3b3Jk
"""
DN, PASSWORD = "cn=ana,o=example", "pässword"


def slapd(folder):
    _certify(folder)
    settings = folder / "slapd.conf"
    settings.write_text(CONFIGURATION.format(folder=folder))
    subprocess.run([program("slapadd"), "-f", settings], input=ENTRIES.encode(), check=True, capture_output=True)
    port, secure_port = free_port(), free_port()
    urls = f"ldaps://127.0.0.1:{secure_port} ldap://127.0.0.1:{port}"
    server = Server([program("slapd"), "-d", 0, "-f", settings, "-h", urls], port)
    server.secure_port, server.certificate = secure_port, folder / "certificate.pem"
    return server


def _certify(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=localhost"), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False)
    pem = serialization.Encoding.PEM
    (folder / "certificate.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
