"""A Channels project in one file. Its socket takes targets to read, and the word `revoke`."""

from channels.generic.websocket import WebsocketConsumer
from channels.routing import URLRouter
from django.conf import settings
from django.urls import path
from rbac_middleware.adapters.channels import RBACRouter

from rbac_middleware import Guard, Subject, current_access, parse_policy, require

from ..support.internals import publish


def reading(target):
    return parse_policy({"products": "app", "roles": {"r": {"permissions": {target: "read"}}}})


guard = Guard(reading("app/feed"), identity=lambda request: Subject("ana", ["r"]))
settings.configure(RBAC_GUARD=guard)


@require("app/feed")
class Feed(WebsocketConsumer):
    def receive(self, text_data):
        if text_data == "revoke":
            publish(guard, reading("app/other"))
        else:
            current_access().enforce("read", text_data)
            self.send("read")


application = RBACRouter(URLRouter([path("feed", Feed.as_asgi())]))
