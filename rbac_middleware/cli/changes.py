"""`rbac diff`: who gains and loses what."""

import json
import shlex
from itertools import groupby

import click

from ..analysis.compare.change import Change, Example
from ..analysis.compare.diff import diff as changes_between
from ..policy.clock import spelled
from ..policy.subject import Subject
from .output import NO, YES, count, echo_json, json_option, load, paint


@click.command()
@click.argument("old")
@click.argument("new")
@json_option
@click.pass_context
def diff(ctx: click.Context, old: str, new: str, as_json: bool) -> None:
    """Show what roles, users, groups, tenants and anonymous users gain and lose. Fails on any possible gain."""
    changes = list(changes_between(load(old), load(new)))
    gained = sum(change.is_gain for change in changes)
    if as_json:
        echo_json(
            {
                "gains": [_as_json(each) for each in changes if each.is_gain],
                "losses": [_as_json(each) for each in changes if not each.is_gain],
            }
        )
    else:
        lines = []
        for who, own in groupby(changes, key=lambda change: change.who):
            lines.append(paint(who, bold=True))
            for change in own:
                lines.append(
                    paint(f"  {'+' if change.is_gain else '-'} {change}", "red" if change.is_gain else "green")
                )
                if change.example:
                    lines.append(paint(f"      e.g. {_arguments(change.example)}"))
        losses = len(changes) - gained
        summary = f"{count(gained, 'gain')}, {losses:,} loss{'es' * (losses != 1)}"
        click.echo("\n".join([*lines, summary if changes else "nobody gains or loses anything"]))
    ctx.exit(NO if gained else YES)


def _as_json(change: Change) -> dict[str, object]:
    example = change.example
    request = example and {
        "subject": example.subject and _subject_as_json(example.subject),
        "action": example.action,
        "target": example.target,
        **{name: spelled(value) if name == "at" else value for name, value in example.details.items()},
    }
    found: dict[str, object] = {"who": change.who, "what": change.what, "certain": bool(example), "example": request}
    return {**found, "note": change.note} if change.note else found


def _subject_as_json(subject: Subject) -> dict[str, object]:
    named: dict[str, object] = {
        "id": subject.id,
        "roles": subject.roles,
        "groups": subject.groups,
        "tenant": subject.tenant,
    }
    return {**named, "attributes": dict(subject.attributes)} if subject.attributes else named


def _arguments(example: Example) -> str:
    """The request, as the arguments of `rbac explain`."""
    subject, details = example.subject or Subject("someone"), example.details
    options = [
        ("--user", subject.id if subject.id != "someone" else None),
        *(("--role", role) for role in subject.roles),
        *(("--group", group) for group in subject.groups),
        ("--tenant", subject.tenant),
        ("--attributes", subject.attributes and json.dumps(dict(subject.attributes))),
        ("--in-tenant", details["tenant"]),
        ("--ip", details["ip"]),
        ("--scope", details["scope"]),
        *(("--field", field) for field in details["fields"] or ()),
        ("--obj", "obj" in details and json.dumps(details["obj"])),
        ("--context", "context" in details and json.dumps(details["context"])),
        ("--at", "at" in details and spelled(details["at"])),
    ]
    words = [example.action, example.target, *["--visitor"] * (example.subject is None)]
    return shlex.join([*words, *(word for flag, value in options if value for word in (flag, value))])
