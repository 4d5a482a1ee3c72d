"""`rbac shadow`: where the guard and an app's own checks disagree, from the events of shadow mode."""

import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import click

from ..errors import PolicyError, Problem
from ..guard.shadow import APP_REFUSALS
from ..rolefile.decoding import encoding_of
from .output import NO, YES, count, echo_json, json_option, paint
from .tables import terminal

_REFUSALS = ("refuse", "fail_address", "rate_limit")
_TEXTS = ("kind", "method", "route", "path", "subject", "reason")
_STATUS = re.compile(r"([1-9][0-9][0-9])(?:\.0)?")  # a log service may export a number as text, or as `403.0`
_AGREE = "agree"
_DISAGREEMENTS = {
    "guard_is_looser": "The app refused these, and the guard would let them in",
    "guard_is_stricter": "The guard would refuse these, and the app did not",
    "other_status": "Both refuse these, but in different ways. With conceal=True, the guard answers 404",
}
_NOTES = {
    "unclear": "The guard would let these in. Check that the app's 404 or redirect was not a refusal",
    "not_compared": "The app did not answer these, so they were not compared. A 401 is sent even in shadow mode",
    "ignored": "These disagree, and were ignored as you asked",
}
_COLUMNS = ("method", "route", "roles", "reason", "guard", "app", "requests")


class Group(NamedTuple):
    """What the requests of one line of the report have in common."""

    verdict: str
    method: str
    route: str
    roles: tuple[str, ...]
    is_anonymous: bool
    reason: str
    guard_status: int | None  # None if it would let them in
    status: int | None

    def cells(self) -> list[str]:
        roles = "(anonymous)" if self.is_anonymous else ", ".join(self.roles) or "(none)"
        guard = self.guard_status or ("allows" if self.reason == "allowed" else "refuses")
        return [self.method, self.route, roles, self.reason, str(guard), str(self.status or "-")]


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--ignore",
    metavar="'[METHOD] ROUTE'",
    multiple=True,
    help="A route whose refusals are not about access, such as 'POST /login'. May be repeated.",
)
@json_option
@click.pass_context
def shadow(ctx: click.Context, files: tuple[str, ...], ignore: tuple[str, ...], as_json: bool) -> None:
    """Compare the guard with the app, from shadow mode's events as JSON lines. Fails if they disagree."""
    groups = Counter(group for file in files for event in _shadow_events(file) if (group := _group(event, ignore)))
    listed = sorted(groups, key=lambda group: (group.route, *group.cells()))
    agreed = sum(groups[group] for group in groups if group.verdict == _AGREE)
    disagreed = sum(groups[group] for group in groups if group.verdict in _DISAGREEMENTS)
    if as_json:
        entries = [{**group._asdict(), "requests": groups[group]} for group in listed]
        echo_json({"agreed": agreed, "disagreed": disagreed, "groups": entries})
    else:
        for verdict, heading in {**_DISAGREEMENTS, **_NOTES}.items():
            if rows := [[*group.cells(), f"{groups[group]:,}"] for group in listed if group.verdict == verdict]:
                click.echo(f"{paint(heading, bold=True)}:\n{terminal(_COLUMNS, rows)}\n")
        summary = f"The guard and the app agree on {count(agreed, 'request')}, and disagree on {disagreed:,}"
        click.echo(paint(summary, "red" if disagreed else "green"))
    ctx.exit(NO if disagreed else YES)


def _group(event: Mapping[str, Any], ignore: Iterable[str]) -> Group | None:
    """None for an event that is not a request's outcome, such as a sign-in."""
    kind, status, guard_status = event["kind"], event.get("status"), event.get("guard_status")
    if kind != "allow" and kind not in _REFUSALS and event.get("reason") != "unauthenticated":
        return None
    method, route = event.get("method") or "", event.get("route") or event.get("path") or ""
    verdict = _verdict(kind == "allow", guard_status, status)
    if verdict in _DISAGREEMENTS and (route in ignore or f"{method} {route}" in ignore):
        verdict = "ignored"
    roles, reason = tuple(sorted(event["roles"])), event.get("reason") or ""
    return Group(verdict, method, route, roles, event.get("subject") is None, reason, guard_status, status)


def _verdict(guard_allows: bool, guard_status: int | None, status: int | None) -> str:
    if status is None:
        return "not_compared"
    if guard_allows and status in APP_REFUSALS:
        return "guard_is_looser"
    if guard_allows:
        return "unclear" if status == 404 or (300 <= status < 400 and status != 304) else _AGREE
    if guard_status == 500:  # a deferred check was forgotten
        return "guard_is_stricter"
    if status == guard_status or (guard_status == 403 and status in APP_REFUSALS):
        return _AGREE
    return "other_status" if status in (*APP_REFUSALS, 404) and guard_status != 429 else "guard_is_stricter"


def _shadow_events(file: str) -> Iterator[Mapping[str, Any]]:
    """Raises PolicyError at a line that is not an event, since it may have been the one that disagrees."""
    has_any = False
    for number, line in enumerate(_lines(file), 1):
        try:
            event = _event(line) if line.strip("\ufeff\x1a \t\n") else {}
        except ValueError as error:
            raise PolicyError([Problem(file, 0, 0, f"line {number} {error}")]) from None
        if event.get("roles") is not None:
            has_any = True
            yield event
    if not has_any:
        advice = 'give the guard mode="shadow", and set the logger rbac_middleware.audit to INFO'
        raise PolicyError([Problem(file, 0, 0, f"it has no event from shadow mode, so nothing was compared: {advice}")])


def _lines(file: str) -> Iterator[str]:
    """A line at a time, since a live app's log can be large. `-` is standard input."""
    try:
        with click.open_file(file, "rb") as source:
            data = io.BufferedReader(source)  # type: ignore[type-var]
            with io.TextIOWrapper(data, encoding_of(data.peek(4))) as text:
                yield from text
    except OSError as error:
        raise PolicyError([Problem(file, 0, 0, f"cannot be read ({error.strerror}): check the path")]) from None
    except UnicodeError:
        raise PolicyError([Problem(file, 0, 0, "it is not text in UTF-8 or UTF-16: save it as UTF-8")]) from None


def _event(line: str) -> dict[str, Any]:
    """The event on a line. A log's format may have put a time or a level before it. Raises ValueError, with advice."""
    try:
        event: dict[str, Any] = json.loads(line[line.index("{") :].rstrip("\x1a\n"))
    except (ValueError, RecursionError):
        event = {}
    if "kind" not in event:
        raise ValueError("is not one audit event in JSON. Each line must be one, as rbac_middleware.audit logs them")
    roles = event.get("roles")
    if roles is not None and not (isinstance(roles, list) and all(isinstance(role, str) for role in roles)):
        raise ValueError("has `roles` that are not a list of names")
    for name in _TEXTS:
        if not isinstance(event.get(name), str | None):
            raise ValueError(f"has a `{name}` that is not text")
    for name in "status", "guard_status":
        if event.get(name) is not None:
            if not (found := _STATUS.fullmatch(str(event[name]))):
                raise ValueError(f"has a `{name}` that is not an HTTP status")
            event[name] = int(found[1])
    return event
