"""An app with a store and the API, and short ways to call it."""

import pytest
from werkzeug.security import generate_password_hash

from rbac_middleware import Subject
from rbac_middleware.admin import Store

from ..support import internals
from ..support.apps import Endpoint, Site

OWNER = "identity:user-admin"
CHEAP_HASH = generate_password_hash("pw", "pbkdf2:sha256:1")
# For a table of cases that are refused before the database has any say.
sqlite_only = pytest.mark.parametrize("url", ["sqlite"], indirect=True)


class Managed:
    def __init__(self, url, roles, kind="werkzeug-table", endpoints=(), **options):
        self.store = Store(url, **options.pop("store", {}))
        endpoint = Endpoint("GET,PUT,DELETE /app/{rest:path}", {"target": "{rest}", "tenant": "own"})
        self.site = Site(kind, roles, [endpoint, *endpoints], adapter={"admin": "/admin"}, store=self.store, **options)

    def __call__(self, line, body=None, *, by=OWNER, user="caller", **details):
        """`line` is "METHOD path", with the path under /admin/api. `by` has the caller's roles."""
        method, path = line.split(" ", 1)
        return self.site(f"{method} /admin/api/{path}", by, user=user, body=body, **details)

    def put(self, entries, **details):
        for path, body in entries.items():
            answer = self(f"PUT {path}", body, **details)
            assert answer.status in (200, 201), answer.json
        return self

    def names(self, path, **details):
        return [item["name"] for item in self(f"GET {path}", **details).json["items"]]

    def reason(self, user, action, target, *, roles=(), groups=(), tenant=None, **details):
        return self.site.guard.policy.check(Subject(user, roles, groups, tenant), action, target, **details).reason

    def close(self):
        """As if its process had ended."""
        internals.end_worker(self.site.guard, self.store)
