"""`rbac explain` for an app, a method and a URL. The app's own router finds the endpoint, which is never called."""

import asyncio
import contextlib
import importlib
import json
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote, urlsplit

import click

from ..guard.audit import Event
from ..guard.core import GuardCore
from ..guard.guard import Guard, core_of
from ..guard.refusal import Refusal
from ..guard.request.request import AdapterRequest, Destination, template_of
from ..guard.request.state import Check, RequestState
from ..guard.waiting import run_now
from ..guard.why import explanation_of, why_refused
from ..policy.decision import ALLOWED, Decision
from ..policy.requirements import METHOD, Requirement
from ..policy.subject import Subject
from ..policy.targets import printable, quoted
from .options import ExplainOptions

log = logging.getLogger("rbac_middleware")


def explain_request(
    inventory: Any, method: str, url: str, subject: Subject | None, given: ExplainOptions
) -> tuple[Decision, list[str]]:
    """The guard's verdict, and the steps that lead to it. `given` are the command's options."""
    if given["scope"] is not None or given["in_tenant"] is not None:
        raise click.UsageError("the route gives the scope and the target's tenant: leave out --scope and --in-tenant")
    run = _dry_run(method.upper(), url, given["fields"])
    with _beside_the_report(), inventory.route(run) as routed:
        if routed is None:
            advice = "`rbac routes` lists them, and a WebSocket's URL starts with ws://"
            raise click.UsageError(f"no route takes {run.method} {quoted(run.path)}: {advice}")
        request, going_to = routed
        if going_to.marks is None:
            raise click.UsageError(f"{quoted(run.path)} leads to a mounted app that has its own guard: name that app")
        decision, steps = _judge(inventory.core, request, going_to, subject, given)
    return decision, list(map(printable, steps))


def _dry_run(method: str, url: str, fields: tuple[str, ...]) -> Any:
    try:
        parts = urlsplit(url)
    except ValueError:
        parts = urlsplit("")
    if not METHOD.fullmatch(method) or not (parts.netloc or parts.path.startswith("/")):
        raise click.UsageError("for an app, give a method and a URL, as in: rbac explain app:app DELETE /posts/7")
    body = json.dumps(dict.fromkeys(fields)).encode()
    is_socket = parts.scheme in ("ws", "wss")
    dry_run = importlib.import_module("rbac_middleware.adapters.dry_run").DryRun
    return dry_run(method, parts.netloc or "localhost", unquote(parts.path) or "/", parts.query, body, is_socket)


@contextlib.contextmanager
def _beside_the_report() -> Iterator[None]:
    """What the marks' callables print goes to standard error, and so does the traceback of one that fails."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setLevel(logging.ERROR)
    log.addHandler(handler)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        log.removeHandler(handler)


def _judge(
    core: GuardCore, request: AdapterRequest, going_to: Destination, subject: Subject | None, given: ExplainOptions
) -> tuple[Decision, list[str]]:
    """It uses a guard of its own, which enforces, counts no rate limit, and sends nothing to the app's audit sinks."""
    events: list[Event] = []
    context = (lambda request, params: given["context"]) if given["context"] else core.checkpoint.context
    checkpoint = core_of(
        Guard(core.policy, identity=lambda _: subject, audit=events.append, context=context)
    ).checkpoint
    state = checkpoint.open(request)
    state.subject, state.at, request.client = subject, given["at"], given["ip"]
    state.is_identified = state.is_counted = True
    admitting = checkpoint.admit(state, _with_object(going_to, given["obj"]))
    try:
        refusal = asyncio.run(admitting) if request.is_async else run_now(admitting)
    except request.framework_errors:
        refusal = Refusal(404, "not_found")

    route = template_of(request, going_to, state.policy.model.routes) or request.path
    steps = [f"route: {request.method} {route}"]
    for check in state.checks:
        steps += str(explanation_of(state, check)).split("\n")[:-1]
    if refusal is None:
        return _deferred(state, given["obj"], steps), steps
    reason = (events[-1].reason if events else None) or refusal.reason  # the event has the true one, if it is concealed
    if not (state.refused and state.refused.cause and state.check in state.checks):  # refused before any decision
        steps += (line for line in why_refused(state, reason).split("\n") if not line.startswith("refused: "))
    return Decision(False, reason), [*steps, f"status: {refusal.status}"]


def _with_object(going_to: Destination, obj: object) -> Destination:
    """`--obj` takes the place of what the marks would load."""
    if obj is None:
        return going_to
    marks = (
        replace(mark, obj=lambda request, params: obj) if isinstance(mark, Requirement) and mark.obj else mark
        for mark in going_to.marks or ()
    )
    return replace(going_to, marks=tuple(marks))


def _deferred(state: RequestState, obj: object, steps: list[str]) -> Decision:
    """Make the checks that are left to the endpoint, if there is an object for them, and add them to `steps`."""
    if not state.checks and not state.deferred:
        steps.append("the route asks only for a sign-in" if state.needs_subject else "the route is public")
    for each in state.deferred:
        if obj is None:
            steps.append(f"the endpoint itself checks {each.action} on {each.target}: give --obj to see that check")
            continue
        check = Check(None, each.action, each.target, each.scope, each.tenant, each.fields, obj)
        decision = state.make(check)
        steps += str(explanation_of(state, check)).split("\n")[:-1]
        if not decision:
            return decision
    return ALLOWED
