"""Finds where a made-up request would go, by sending it through the router with a gate that never opens."""

import asyncio
import contextlib
from typing import Any

from starlette.exceptions import HTTPException

from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.marks import Marks
from rbac_middleware.guard.request.request import Destination
from rbac_middleware.guard.request.state import RequestState

from ..asgi.gate import Gate
from ..asgi.messages import App, ASGIRequest, Message, Send
from ..dry_run import DryRun, Routed
from .checking import CheckedRequest, Setup
from .dependencies import Dependencies
from .hooks import GUARDED, set_active, watch


class _ShutGate(Gate):
    routed: Routed = None

    async def serve(
        self, state: RequestState, request: ASGIRequest, destination: Destination, app: App, send: Send
    ) -> None:
        self.routed = request, destination


def find_route(run: DryRun, routers: list[Any], owner: object, core: GuardCore, frontend: Marks) -> Routed:
    gate = _ShutGate(core, None, None)

    async def send(message: Message) -> None:
        """Drops the router's own answer, such as a 404."""

    async def dispatch(router: Any) -> None:
        scope = {**run.scope(), "app": owner}
        scope[GUARDED] = CheckedRequest(Setup(gate, Dependencies(owner), frontend), scope)
        set_active(scope[GUARDED])
        watch(router)
        with contextlib.suppress(HTTPException):
            await router.app(scope, run.receive, send)

    for router in routers:
        if gate.routed is None:
            asyncio.run(dispatch(router))
    return gate.routed
