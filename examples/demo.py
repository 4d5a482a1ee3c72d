"""Serves the examples, sends each a tour of requests, and fails if an answer is not the expected one."""

import contextlib
import json
import os
import secrets
import sys
from collections.abc import Mapping, Sequence
from http.client import HTTPConnection
from typing import Any

from examples.people import token_for
from examples.servers import serving

BALANCERS, ZONES, PROFILES = (f"/v1.0/1001/{name}" for name in ("loadbalancers", "zones", "profiles"))

TOUR = {
    "Observer, creator and admin": [
        ("creator", "POST", BALANCERS, {"name": "web"}, 201),
        ("creator", "POST", f"{BALANCERS}/1/nodes", {"address": "10.1.1.1"}, 201),
        ("creator", "PUT", f"{BALANCERS}/1/healthmonitor", {"delay": 5}, 200),
        ("observer", "GET", f"{BALANCERS}/1/nodes", None, 200),
        ("observer", "POST", BALANCERS, {"name": "mine"}, 403),
        ("creator", "DELETE", f"{BALANCERS}/1/nodes/1", None, 403),
        ("admin", "DELETE", f"{BALANCERS}/1/nodes/1", None, 204),
        ("observer", "GET", f"{BALANCERS}/1/nodes", None, 200),
    ],
    "With several roles, the more extensive grant wins": [
        ("observer+lbaas:admin", "DELETE", f"{BALANCERS}/1/healthmonitor", None, 204),
        ("observer+lbaas:admin", "GET", ZONES, None, 200),
        ("observer+lbaas:admin", "POST", ZONES, {"name": "shop.example"}, 403),
        ("admin+lbaas:observer", "POST", ZONES, {"name": "shop.example"}, 201),
        ("admin+lbaas:observer", "DELETE", f"{BALANCERS}/1", None, 204),
        ("observer", "GET", f"{BALANCERS}/1", None, 404),
    ],
    "Another account, a refused address, and nobody": [
        ("other-account", "GET", BALANCERS, None, 403),
        ("office-only", "GET", BALANCERS, None, 403),
        ("nobody", "GET", BALANCERS, None, 401),
        ("nobody", "GET", "/health", None, 200),
    ],
    "A rate limit of two a minute": [
        ("hasty", "GET", BALANCERS, None, 200),
        ("hasty", "GET", BALANCERS, None, 200),
        ("hasty", "GET", BALANCERS, None, 429),
    ],
    "Own objects, single fields, filtered lists and folders": [
        ("tuner", "PUT", f"{PROFILES}/tuner", {"email": "t@example.org"}, 200),
        ("tuner", "PUT", f"{PROFILES}/admin", {"email": "t@example.org"}, 403),
        ("creator", "POST", BALANCERS, {"name": "api"}, 201),
        ("tuner", "PATCH", f"{BALANCERS}/2", {"algorithm": "ROUND_ROBIN"}, 200),
        ("tuner", "PATCH", f"{BALANCERS}/2", {"algorithm": "RANDOM", "port": 22}, 403),
        ("admin", "POST", ZONES, {"name": "shop.test"}, 201),
        ("tester", "GET", ZONES, None, 200),
        ("filer", "POST", f"{BALANCERS}/2/move", {"folder": "apac"}, 403),
        ("filer", "POST", f"{BALANCERS}/2/move", {"folder": "emea/sales"}, 200),
    ],
}

DATABASE_TOUR = {  # follows TOUR, where the load balancers are in a database
    "Members manage their own load balancers": [
        ("member", "POST", BALANCERS, {"name": "blog"}, 201),
        ("other-member", "POST", BALANCERS, {"name": "wiki"}, 201),
        ("member", "POST", BALANCERS, {"name": "mail"}, 201),
        ("member", "POST", BALANCERS, {"name": "chat"}, 201),
        ("member", "PATCH", f"{BALANCERS}/3", {"port": 443}, 200),
        ("member", "PATCH", f"{BALANCERS}/4", {"port": 443}, 403),
        ("member", "POST", f"{BALANCERS}/3/nodes", {"address": "10.1.1.2"}, 201),
        ("other-member", "GET", f"{BALANCERS}/3/nodes", None, 403),
    ],
    "The database filters, pages and counts each caller's list": [
        ("member", "GET", f"{BALANCERS}?per_page=2", None, 200),
        ("member", "GET", f"{BALANCERS}?per_page=2&page=2", None, 200),
        ("other-member", "GET", f"{BALANCERS}?per_page=2", None, 200),
        ("observer", "GET", f"{BALANCERS}?per_page=1", None, 200),
    ],
}

PROJECTS_TOUR = {
    "Owners, managers and members come from the app's own tables": [
        ("member", "POST", "/projects/1/documents", {"title": "Notes"}, 201),
        ("member", "PATCH", "/documents/2", {"title": "Field notes"}, 200),
        ("member", "PATCH", "/documents/1", {"title": "Mine now"}, 403),
        ("manager", "GET", "/documents/2", None, 200),
        ("newcomer", "GET", "/documents/1", None, 403),
        ("newcomer", "POST", "/projects/1/members", {"user": "newcomer", "role": "owner"}, 403),
        ("manager", "POST", "/projects/1/members", {"user": "newcomer", "role": "owner"}, 403),
        ("manager", "POST", "/projects/1/members", {"user": "newcomer", "role": "member"}, 201),
        ("newcomer", "GET", "/projects", None, 200),
        ("newcomer", "GET", "/documents", None, 200),
        ("manager", "DELETE", "/memberships/1", None, 403),
        ("owner", "DELETE", "/memberships/4", None, 204),
        ("newcomer", "GET", "/documents/1", None, 403),
    ],
    "A document is shared with a person, or with a group": [
        ("member", "POST", "/documents/1/people", {"user": "friend"}, 403),
        ("manager", "POST", "/documents/1/people", {"user": "friend"}, 201),
        ("manager", "POST", "/documents/2/groups", {"group": "legal"}, 201),
        ("friend", "GET", "/documents/1", None, 200),
        ("friend", "DELETE", "/documents/1", None, 403),
        ("lawyer", "GET", "/documents/1", None, 403),
        ("lawyer", "GET", "/documents", None, 200),
    ],
    "A link lets a visitor read one document, until it expires": [
        ("nobody", "GET", "/documents/1", None, 401),
        ("nobody", "GET", "/documents/1?link=sample", None, 200),
        ("nobody", "GET", "/documents/2?link=sample", None, 401),
        ("nobody", "GET", "/documents/1?link=lapsed", None, 401),
        ("owner", "POST", "/documents/2/links", None, 201),
    ],
}


def ask(port: int, name: str, method: str, path: str, body: object) -> tuple[int, str]:
    headers = {"Content-Type": "application/json"}
    if name != "nobody":
        headers["Authorization"] = f"Bearer {token_for(name)}"
    with contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        connection.request(method, path, None if body is None else json.dumps(body), headers)
        response = connection.getresponse()
        text = response.read().decode().strip()
    refused = response.getheader("Content-Type") == "application/problem+json"
    return response.status, json.loads(text)["reason"] if refused else text


def tour(port: int, steps: Mapping[str, Sequence[Any]] = TOUR) -> int:
    """Returns the number of surprises."""
    surprises = 0
    for heading, requests in steps.items():
        print(f"\n  {heading}")
        for name, method, path, body, expected in requests:
            status, answer = ask(port, name, method, path, body)
            note = "" if status == expected else f"   EXPECTED {expected}"
            print(f"    {name:<21}{method:<7}{path:<44}{status} {answer}{note}".rstrip())
            surprises += status != expected
    return surprises


def main() -> int:
    os.environ["EXAMPLE_SECRET"] = secrets.token_urlsafe()
    surprises = 0
    for example, server, options, steps in (
        ("flask_app", "gunicorn", [], TOUR | DATABASE_TOUR),
        ("starlette_app", "uvicorn", ["--no-proxy-headers"], TOUR),
        ("django_app", "gunicorn", [], TOUR),
        ("projects_app", "gunicorn", [], PROJECTS_TOUR),
    ):
        with serving(server, f"examples.{example}.app:app", options) as port:
            print(f"\nexamples/{example} under {server}, on 127.0.0.1:{port}")
            surprises += tour(port, steps)
    print(f"\n{surprises} answers were not the expected ones." if surprises else "\nEvery answer was the expected one.")
    return 1 if surprises else 0


if __name__ == "__main__":
    sys.exit(main())
