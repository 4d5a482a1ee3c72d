"""An app with the console on loopback, and a visitor who uses it as a person would."""

import contextlib
import json
import socket
import threading
from urllib.parse import quote, unquote, urlencode

import uvicorn
from fastapi import FastAPI
from flask import Flask
from playwright.sync_api import expect
from rbac_middleware.adapters import flask, starlette
from werkzeug.serving import WSGIRequestHandler, make_server

from rbac_middleware import Guard, Subject
from rbac_middleware.admin import Store

from ..support.servers import eventually, fetch

OWNER = "identity:user-admin"
POLICY = """
products: [wiki, billing]
actions: [publish]
routes:
  /wiki/{page}: wiki/{page}
"""


def from_cookie(request):
    name, _, value = request.headers.get("cookie", "").partition("=")
    return Subject(**json.loads(unquote(value))) if name == "who" else None


def cookie_for(id, roles, tenant):
    return quote(json.dumps({"id": id, "roles": roles, "tenant": tenant}))


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


@contextlib.contextmanager
def under_flask(guard, prefix, has_pages, more=()):
    app = Flask(__name__, static_folder=None)
    for path in more:
        app.add_url_rule(path, path, lambda **_: "", methods=["GET", "PATCH", "DELETE"])
    if has_pages:
        app.get("/wiki/<page>")(lambda page: page)
    flask.RBAC(app, guard, admin=prefix)
    server = make_server("127.0.0.1", 0, app, threaded=True, request_handler=Quiet)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server.server_port
    server.shutdown()
    server.server_close()


@contextlib.contextmanager
def under_fastapi(guard, prefix, has_pages):
    app = FastAPI(openapi_url=None)
    if has_pages:
        app.get("/wiki/{page}")(lambda page: page)
    app.add_middleware(starlette.RBACMiddleware, guard=guard, admin=prefix)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, proxy_headers=False, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        eventually(lambda: server.started)
        yield listener.getsockname()[1]
        server.should_exit = True
        thread.join(30)


class Site:
    """Its API calls are the owner's, by cookie. It takes no cookie if `identity` is one source, and not a list."""

    def __init__(self, folder, policy, identity, tenant, prefix, under, **options):
        (folder / "roles.yaml").write_text(policy)
        self.store, self.tenant, self.prefix = Store(f"sqlite:///{folder}/rbac.db"), tenant, prefix
        sources = identity if callable(identity) else [from_cookie, *identity]
        guard = Guard(folder / "roles.yaml", identity=sources, store=self.store, **options)
        running = contextlib.ExitStack()
        self.port, self.stop = running.enter_context(under(guard, prefix, tenant is None)), running.close
        self.url = f"http://127.0.0.1:{self.port}{prefix}"

    def request(self, path, user, roles=(), **options):
        return fetch(self.port, path, headers=[("Cookie", f"who={cookie_for(user, roles, self.tenant)}")], **options)

    def api(self, method, path, body=None):
        return self.request(f"{self.prefix}/api/{path}", "root", [OWNER], method=method, body=body)

    def put(self, collection, name, body):
        answer = self.api("PUT", f"{collection}/-?{urlencode({'name': name})}", body)
        assert answer.status in (200, 201), answer.body

    def entry(self, collection, name):
        answer = self.api("GET", f"{collection}/-?{urlencode({'name': name})}")
        return answer.json if answer.status == 200 else None


class Visitor:
    """`faults` gathers script errors, breaches of the content security policy and files that fail to load."""

    def __init__(self, context, url):
        self.page, self.url, self.faults = context.new_page(), url, []
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", self._heard)
        self.main, self.dialog = self.page.get_by_role("main"), self.page.get_by_role("dialog")
        self.alert, self.heading = self.page.get_by_role("alert"), self.page.get_by_role("heading", level=1)
        self.rows = self.page.locator(".rows > tr")

    def _heard(self, message):
        is_refusal = "/api/" in message.location["url"] and "with a status of 4" in message.text
        if message.type in ("error", "warning") and not is_refusal:
            self.faults.append(message.text)

    def open(self, screen="", **parameters):
        drawn_before = self.page.query_selector("h1")
        self.page.goto(f"{self.url}#{screen}?{urlencode(parameters)}" if screen else self.url)
        if drawn_before and screen:
            drawn_before.wait_for_element_state("hidden")
        expect(self.heading).to_be_visible()
        return self

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def group(self, name):
        return self.page.get_by_role("group", name=name, exact=True)

    def offers(self, box):
        """The options that a box suggests, once it has the focus."""
        box.focus()
        return self.page.locator(f"#{box.get_attribute('list')} option")

    def rule(self, place, grid="Permissions"):
        return self.group(grid).locator("tbody tr").nth(place)

    def add_rule(self, target, *actions, grid="Permissions"):
        self.group(grid).get_by_role("button", name="Add").click()
        self.page.keyboard.insert_text(target)
        for action in actions:
            self.rule(-1, grid).get_by_role("button", name=f"{action}:").click()

    def confirm(self, verb):
        """Accepts the preview, and waits for the screen that follows."""
        drawn_before = self.page.query_selector("h1")
        self.dialog.get_by_role("button", name=verb, exact=True).click()
        drawn_before.wait_for_element_state("hidden")

    def save(self, verb="Save"):
        self.button("Review changes").click()
        self.confirm(verb)
