"""A Flask app whose roles and users are managed at /admin while it runs. `make serve` starts it."""

import os
from pathlib import Path

from flask import Flask
from rbac_middleware.adapters.flask import RBAC

from rbac_middleware import Guard, current_access
from rbac_middleware.admin import Store
from rbac_middleware.identity import Passwords

app = Flask(__name__, static_folder=None)


@app.get("/health")
def health():
    return {"status": "ok"}


@app.route("/wiki/<path:name>", methods=["GET", "PUT", "DELETE"])
@app.route("/billing/<path:name>", methods=["GET", "PUT", "DELETE"])
def page(name):
    return {"page": name, "user": current_access().subject.id}


store = Store(os.environ.get("RBAC_DB", "sqlite:///rbac.db"))
guard = Guard(Path(__file__).with_name("roles.yaml"), identity=Passwords(), store=store, trusted_proxies=())
RBAC(app, guard, admin="/admin")
