"""A small identity provider on loopback, which can rotate its keys and misbehave."""

import functools
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa


@functools.cache
def private_key(name):
    return rsa.generate_private_key(65537, 2048)


class Provider:
    def __init__(self):
        self.published = ["one"]
        self.junk = None  # a status, headers and body to answer with instead
        self.gate = threading.Event()  # cleared, it makes each fetch hang
        self.gate.set()
        self.fetches = 0
        self.port = 0
        self.start()
        self.issuer = f"http://127.0.0.1:{self.port}/realm"
        self.discovery = {"issuer": self.issuer, "jwks_uri": f"{self.issuer}/keys"}

    def start(self):
        provider = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                provider.fetches += self.path.endswith("/keys")
                provider.gate.wait(20)
                document = provider.keys() if self.path.endswith("/keys") else provider.discovery
                status, headers, body = provider.junk or (200, {}, json.dumps(document).encode())
                self.send_response(status)
                for name, value in {"Content-Length": len(body), **headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self.server.handle_error = lambda *_: None  # a client that has given up
        self.port = self.server.server_port
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def stop(self):
        self.gate.set()
        self.server.shutdown()
        self.server.server_close()

    def keys(self):
        jwk = jwt.algorithms.RSAAlgorithm.to_jwk
        keys = [{**jwk(private_key(name).public_key(), as_dict=True), "kid": name} for name in self.published]
        return {"keys": [{"kty": "future"}, *keys]}

    def token(self, key="one", kid=None, **claims):
        claims = {"iss": self.issuer, "aud": "api", "exp": int(time.time()) + 600, "sub": "ana", **claims}
        claims = {name: value for name, value in claims.items() if value is not None}
        return jwt.encode(claims, private_key(key), "RS256", {"kid": kid or key})
