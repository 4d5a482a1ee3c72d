"""A mark on a consumer is enforced behind `RBACRouter`, and closes the consumer anywhere else."""

import functools
import logging
from unittest import mock

from channels.auth import AuthMiddlewareStack
from channels.generic.http import AsyncHttpConsumer
from channels.generic.websocket import AsyncWebsocketConsumer, WebsocketConsumer
from channels.routing import ProtocolTypeRouter, URLRouter
from channels.security.websocket import OriginValidator
from channels.testing import HttpCommunicator, WebsocketCommunicator
from click.testing import CliRunner
from django.conf import settings
from django.contrib.auth.models import User
from django.core.asgi import get_asgi_application
from django.test import TransactionTestCase, override_settings
from django.urls import path, re_path
from rbac_middleware.adapters.channels import RBACRouter
from rbac_middleware.adapters.django.apps import check_project
from rbac_middleware.adapters.inventory import inventory
from rbac_middleware.adapters.starlette import RBAC
from starlette.applications import Starlette
from starlette.routing import Mount

from rbac_middleware import ConfigurationError, Subject, authenticated, current_access, public, require
from rbac_middleware.cli.main import rbac

from ...support.internals import publish
from .access import guard_with
from .base import Case
from .models import Note

NO_SIGN_IN, DENIED, UNCHECKED = ((1008, reason) for reason in ("unauthenticated", "denied_by_rule", "not_checked"))


def same(value):
    return value


def consumer(on_class=same, on_connect=same, on_receive=same):
    @on_class
    class Greets(AsyncWebsocketConsumer):
        @on_connect
        async def connect(self):
            await self.accept()
            await self.send("hello")

        @on_receive
        async def receive(self, text_data):
            current_access().enforce("read", text_data)
            await self.send("read")

    return Greets


def plain_app():
    async def app(scope, receive, send):
        await send({"type": "websocket.accept"})
        await send({"type": "websocket.send", "text": "hello"})

    return app


def marked_apps(mark):
    """Each place where a mark can stand."""
    return {
        "class": consumer(mark).as_asgi(),
        "base": type("Child", (consumer(mark),), {}).as_asgi(),
        "connect": consumer(on_connect=mark).as_asgi(),
        "as_asgi": mark(consumer().as_asgi()),
        "in middleware": AuthMiddlewareStack(consumer(mark).as_asgi()),
        "on middleware": mark(AuthMiddlewareStack(consumer().as_asgi())),
        "function": mark(plain_app()),
    }


def guarded(*routes):
    return AuthMiddlewareStack(RBACRouter(URLRouter(list(routes))))


async def next_on(socket):
    message = await socket.receive_output(10)
    return message.get("text") or (message["code"], message["reason"])


async def greeting(app, url, headers=()):
    """The first text, or else the code and the reason with which the socket was closed."""
    socket = WebsocketCommunicator(app, url, list(headers))
    await socket.send_input({"type": "websocket.connect"})
    first = await socket.receive_output(10)
    got = await next_on(socket) if first["type"] == "websocket.accept" else (first["code"], first["reason"])
    await socket.disconnect()
    return got


class Sockets(TransactionTestCase):
    def setUp(self):
        self.ana, self.reader, self.nobody = map(self.cookie, ("author", "reader", "guest"))

    def cookie(self, role):
        client = self.client_class()
        client.force_login(Case.user(role, role))
        return [(b"cookie", f"sessionid={client.cookies['sessionid'].value}".encode())]

    def use(self, more="", **options):
        self.enterContext(override_settings(RBAC_GUARD=guard_with(more, **options)))


class Guarded(Sockets):
    async def test_a_mark_holds_wherever_it_stands(self):
        for name, marked in marked_apps(require("app/notes/{id}")).items():
            with self.subTest(name):
                app = guarded(path("ws/<int:id>", marked))
                calls = ("/ws/8", ()), ("/ws/8", self.nobody), ("/ws/007", self.reader), ("/ws/8", self.reader)
                got = [await greeting(app, *call) for call in calls]
                self.assertEqual(got[0::2] + got[3:], [NO_SIGN_IN, DENIED, "hello"])
                self.assertEqual(got[1][0], 1008)

    async def test_the_table_holds_through_nested_routers_and_what_it_lacks_is_refused(self):
        self.use('routes: {"/ws/notes/{id}": "app/notes/{id}", /ws/open: public}')
        inner = [path(each, consumer().as_asgi()) for each in ("notes/<int:id>", "open", "forgotten")]
        for prefix in "ws/", "ws":
            app = guarded(path(prefix, URLRouter(inner)))
            urls = "/ws/notes/8", "/ws/notes/007", "/ws/forgotten", "/ws//notes/7"
            got = [await greeting(app, url, self.reader) for url in urls]
            self.assertEqual(got, ["hello", DENIED, (1008, "unmapped_route"), (1008, "invalid_path")])
            self.assertEqual([await greeting(app, url) for url in ("/ws/notes/8", "/ws/open")], [NO_SIGN_IN, "hello"])

    async def test_it_may_wrap_the_whole_application(self):
        sockets = OriginValidator(
            AuthMiddlewareStack(URLRouter([path("ws", consumer(authenticated).as_asgi())])), ["*"]
        )
        app = RBACRouter(ProtocolTypeRouter({"http": get_asgi_application(), "websocket": sockets}))
        self.assertEqual([await greeting(app, "/ws", each) for each in ((), self.reader)], [NO_SIGN_IN, "hello"])
        page = HttpCommunicator(app, "GET", "/api/notes/", headers=[(b"host", b"testserver"), *self.reader])
        self.assertEqual((await page.get_response(10))["status"], 200)
        await page.wait(10)

    async def test_a_sync_consumer_has_the_object_that_its_mark_loads(self):
        @require("app/notes/{slug}", obj=lambda request, params: Note.objects.filter(**params).first())
        class Shows(WebsocketConsumer):
            def connect(self):
                self.accept()
                self.send(current_access().obj.slug)

        for slug, owner in ("hers", "author"), ("his", "reader"):
            await Note.objects.acreate(slug=slug, owner=await User.objects.aget(username=owner))
        app = guarded(path("ws/<slug>", Shows.as_asgi()))
        got = [await greeting(app, f"/ws/{slug}", self.ana) for slug in ("hers", "his", "none")]
        self.assertEqual((got[0], got[1][0], got[2]), ("hers", 1008, (1008, "not_found")))

    async def test_the_context_decides_a_handshake(self):
        self.use(
            """
            conditions: {invited: {"{context.room}": lobby}}
            roles: {reader: {permissions: {app/rooms: {if invited: read}}}}
            """,
            context=lambda request, params: params,
        )
        app = guarded(path("ws/<room>", require("app/rooms")(consumer()).as_asgi()))
        self.assertIsInstance(await greeting(app, "/ws/lobby", self.reader), str)
        self.assertEqual(await greeting(app, "/ws/vault", self.reader), (1008, "no_grant"))

    async def test_a_denial_closes_an_open_socket(self):
        socket = WebsocketCommunicator(guarded(path("ws", consumer(authenticated).as_asgi())), "/ws", self.reader)
        await socket.connect(10)
        for target in "app/notes/8", "app/notes/7":
            await socket.send_to(target)
        self.assertEqual([await next_on(socket) for _ in range(3)], ["hello", "read", DENIED])

    async def test_a_revocation_closes_an_open_socket_and_lets_the_consumer_clean_up(self):
        left = []

        class Sync(WebsocketConsumer):
            def disconnect(self, code):
                left.append(code)

        class Async(AsyncWebsocketConsumer):
            async def disconnect(self, code):
                left.append(code)

        for kind in Sync, Async:
            self.use()
            app = guarded(path("ws/<int:id>", require("app/notes/{id}")(kind).as_asgi()))
            lost, kept = (WebsocketCommunicator(app, f"/ws/{id}", self.reader) for id in (1, 2))
            self.assertEqual([(await each.connect(10))[0] for each in (lost, kept)], [True, True])
            stricter = guard_with("roles: {reader: {permissions: {app/notes/1: deny, app: read}}}")
            publish(settings.RBAC_GUARD, stricter.policy)
            self.assertEqual((await next_on(lost), await kept.receive_nothing()), (DENIED, True))
            await lost.disconnect(timeout=10)
            await kept.disconnect(timeout=10)
        self.assertEqual(left, [1008, 1000] * 2)

    async def test_a_forgotten_deferred_check_stops_the_accept(self):
        app = guarded(path("ws", consumer(require("app", deferred=True)).as_asgi()))
        self.assertEqual(await greeting(app, "/ws", self.reader), UNCHECKED)

    async def test_an_http_consumer_has_its_fields_checked_and_keeps_its_body(self):
        @require("app/notes", fields=True)
        class Echo(AsyncHttpConsumer):
            async def handle(self, body):
                await self.send_response(200, body)

        roles = "roles: {r: {permissions: {app/notes#secret: deny, app/notes: create}}}"
        self.use(roles, identity=lambda request: Subject("ana", ["r"]))
        app, got = guarded(path("echo", Echo.as_asgi())), []
        for body in b'{"text": 1}', b'{"secret": 1}':
            call = HttpCommunicator(app, "POST", "/echo", body, [(b"content-type", b"application/json")])
            got.append(await call.get_response(10))
            await call.wait(10)
        self.assertEqual((got[0]["body"], got[1]["status"]), (b'{"text": 1}', 403))

    async def test_a_marked_consumer_that_another_hands_the_socket_to_is_refused(self):
        @public
        async def hands_over(scope, receive, send):
            await globals()["hidden"](scope, receive, send)

        self.enterContext(mock.patch.dict(globals(), hidden=consumer(require("app/notes/7")).as_asgi()))
        self.assertEqual(await greeting(guarded(path("ws", hands_over)), "/ws"), UNCHECKED)

    async def test_middleware_that_goes_round_the_guard_lets_nobody_in(self):
        class Binds:
            def __init__(self, app):
                self.app, self.run = app, functools.partial(app)

            async def __call__(self, *arguments):
                await self.run(*arguments)

        self.use("routes: {/ws: app}")
        for router in Binds(URLRouter([path("ws", plain_app())])), URLRouter([path("ws", Binds(consumer().as_asgi()))]):
            self.assertEqual(await greeting(AuthMiddlewareStack(RBACRouter(router)), "/ws"), UNCHECKED)

    async def test_a_scope_with_no_user_is_a_visitors(self):
        routes = [path(mark.__name__, consumer(mark).as_asgi()) for mark in (public, authenticated)]
        app = RBACRouter(URLRouter(routes))
        self.assertEqual([await greeting(app, url) for url in ("/public", "/authenticated")], ["hello", NO_SIGN_IN])

    async def test_it_says_so_if_it_is_inside_a_router(self):
        app = URLRouter([re_path("^ws/", guarded(path("a", consumer(public).as_asgi())))])
        with self.assertRaisesRegex(ConfigurationError, "wrap the outermost"):
            await app({"type": "websocket", "path": "/ws/a", "headers": []}, None, None)

    def test_a_mark_that_cannot_work_stops_start_up(self):
        on_receive = consumer(authenticated, on_receive=require("app"))
        hidden = URLRouter([path("a", consumer(authenticated).as_asgi())])
        for message, app in [
            ("Greets.receive` has a mark", on_receive.as_asgi()),
            ("Greets.receive` has a mark", type("Child", (on_receive,), {}).as_asgi()),
            ("URLRouter` has a mark", authenticated(URLRouter([path("a", consumer().as_asgi())]))),
            ("Greets` has a mark", lambda scope, receive, send: hidden(scope, receive, send)),
            ("the mark names `{id}`", consumer(require("app/{id}")).as_asgi()),
        ]:
            with self.subTest(message), self.assertRaisesMessage(ConfigurationError, message):
                guarded(path("ws", app))


class Unguarded(Sockets):
    def checked(self, app):
        settings = self.settings(ASGI_APPLICATION=f"{__name__}.application", LOGIN_URL=None)
        with mock.patch.dict(globals(), application=app), settings:
            return check_project(), inventory(get_asgi_application()).routes

    def test_rbac_explain_finds_a_consumer_only_behind_the_guard(self):
        rooms = URLRouter([path("<int:id>", consumer(require("app/notes/{id}")).as_asgi())])
        line = ["explain", "django.core.asgi:get_asgi_application()", "GET", "ws://host/ws/7", "--role", "reader"]
        for app, code, said in [
            (guarded(path("ws/", rooms)), 1, "route: GET /ws/{id}\n1. request: someone asks to read app/notes/7"),
            (URLRouter([path("ws/", rooms)]), 2, "no route takes"),
        ]:
            with mock.patch.dict(globals(), application=app), self.settings(ASGI_APPLICATION=f"{__name__}.application"):
                result = CliRunner().invoke(rbac, line, catch_exceptions=False)
            self.assertEqual((result.exit_code, said in result.output), (code, True), result.output)

    async def test_a_marked_consumer_is_refused_and_its_neighbours_run(self):
        for name, marked in marked_apps(require("app")).items():
            with self.subTest(name):
                others = path("plain", consumer().as_asgi()), path("open", consumer(public).as_asgi())
                app = AuthMiddlewareStack(URLRouter([path("ws", marked), *others]))
                got = [await greeting(app, url, self.reader) for url in ("/ws", "/plain", "/open")]
                self.assertEqual(got, [UNCHECKED, "hello", "hello"])
                self.assertEqual(await greeting(ProtocolTypeRouter({"websocket": marked}), "/"), UNCHECKED)

    async def test_so_is_one_with_no_router_and_the_log_says_why(self):
        logging.disable(logging.NOTSET)
        self.addCleanup(logging.disable)
        with self.assertLogs("rbac_middleware") as logs:
            self.assertEqual(await greeting(consumer(authenticated).as_asgi(), "/"), UNCHECKED)
        self.assertIn("RBACRouter", logs.output[0])

    async def test_so_is_a_marked_router(self):
        self.assertEqual(await greeting(authenticated(URLRouter([path("a", plain_app())])), "/a"), UNCHECKED)

    async def test_but_not_one_that_a_guarded_starlette_app_mounts(self):
        app = Starlette(routes=[Mount("/in", authenticated(URLRouter([re_path("", plain_app())])))])
        RBAC(app, guard_with("", identity=lambda request: Subject("ana") if "cookie" in request.headers else None))
        self.assertEqual([await greeting(app, "/in/a", each) for each in (self.ana, ())], ["hello", NO_SIGN_IN])

    def test_the_check_names_a_mark_or_an_entry_that_does_nothing(self):
        self.use("routes: {/ws: app}")
        for mark, id in (require("app"), "rbac.E001"), (same, "rbac.W001"):
            router = URLRouter([path("ws", consumer(mark).as_asgi())])
            for sockets, expected in (router, [id]), (RBACRouter(router), []):
                problems, routes = self.checked(
                    ProtocolTypeRouter({"http": get_asgi_application(), "websocket": sockets})
                )
                self.assertEqual([each.id for each in problems], expected)
                self.assertEqual("GET /ws" in map(str, routes), not expected)
