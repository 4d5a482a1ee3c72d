"""`rbac who-can` and `rbac what-can`."""

from datetime import datetime
from typing import TypedDict, Unpack

import click

from ..analysis.kinds.holders import VISITORS, Who
from ..analysis.review import doubts
from ..analysis.review.people import KINDS, people
from ..analysis.review.queries import is_url, parse_query
from ..analysis.review.what_can import what_can as abilities_of
from ..analysis.review.who_can import COLUMNS, WhoCan, rows_of
from ..facade import engine_of
from ..policy.addresses import to_number
from ..policy.subject import Subject
from ..policy.targets import split
from . import tables
from .apps import load_source
from .files import at_option, context_option, explain
from .options import SubjectOptions
from .output import NO, YES, echo_json, json_option, load, paint, warn

_TOKENS = "A token may bring these roles and groups to other users. The API lists those who have signed in."
_INCOMPLETE = "Some patterns may overlap in ways that are not shown. `rbac explain` decides any one target."
_SUBJECT = ("user", "roles", "groups", "tenant", "attributes", "limited_to")
_format_option = click.option("--format", "style", type=click.Choice(list(tables.STYLES)), default="table")


class _WhoCanOptions(TypedDict):
    kinds: tuple[str, ...]
    tenant: str | None
    in_tenant: str | None
    style: str
    as_json: bool


@click.command("who-can")
@click.argument("source", metavar="PATH|MODULE:APP")
@click.argument("action")
@click.argument("target")
@click.option("--kind", "kinds", type=click.Choice(KINDS), multiple=True, help="List only these. May be repeated.")
@click.option("--tenant", help="List only those in this tenant.")
@click.option("--in-tenant", help="The tenant that the target belongs to.")
@at_option
@_format_option
@json_option
@click.pass_context
def who_can(
    ctx: click.Context, /, source: str, action: str, target: str, at: datetime, **given: Unpack[_WhoCanOptions]
) -> None:
    """List who can do ACTION to TARGET, and by which rule. TARGET may be a pattern. Or give a method and a URL."""
    model, routes = load_source(source)
    try:
        asked = parse_query(model, routes, action, target, given["in_tenant"])
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if given["tenant"] is not None and model.tenant_of(given["tenant"]) is None:
        raise click.BadParameter("the policy has no such tenant", param_hint="--tenant")
    warn(() if is_url(action, target) else doubts.about_target(model, routes, action, target))
    warn(doubts.about_tenants(model, given["tenant"], given["in_tenant"]))
    search = WhoCan(model, asked.request_sets, at)
    everyone = people(model, given["tenant"], given["kinds"] or KINDS, in_tenant=asked.tenant)
    found = [each.as_data() for place, person in everyone for each in search.findings(place, person)]
    rows = [row for each in found for row in rows_of(each)]
    if given["as_json"]:
        echo_json({"needs": asked.needs, "route": asked.route, "items": found, "notes": [_TOKENS]})
    elif given["style"] == "csv":
        click.echo(tables.STYLES["csv"](COLUMNS, rows))
    else:
        if asked.route:
            click.echo(paint(f"{asked.route}: {' and '.join(asked.needs)}") + "\n")
        used = [number for number in range(len(COLUMNS)) if any(row[number] for row in rows)]
        head, *body = ([row[number] for number in used] for row in (COLUMNS, *rows))
        click.echo(f"{tables.STYLES[given['style']](head, body)}\n\n{_TOKENS}" if rows else "Nobody can.")
    ctx.exit(YES if found else NO)


@click.command("what-can", params=[each for each in explain.params if each.name in (*_SUBJECT, "visitor")])
@click.argument("path")
@click.option("--ip", help="The source address. Without it, a cell says if the address matters.")
@click.option("--scope", help="The targets' scope. Without it, a cell says if the scope matters.")
@context_option
@at_option
@_format_option
@json_option
def what_can(
    path: str,
    ip: str | None,
    scope: str | None,
    at: datetime,
    style: str,
    as_json: bool,
    **given: Unpack[SubjectOptions],
) -> None:
    """Show what one subject can do: targets against actions, with the exceptions beneath them."""
    subject = _subject(given)
    if ip is not None and to_number(ip) is None:
        raise click.BadParameter("give one IPv4 or IPv6 address", param_hint="--ip")
    if scope is not None and split(scope) is None:
        raise click.BadParameter("give a path, such as emea/sales", param_hint="--scope")
    engine = engine_of(load(path))
    if subject and engine.model.tenant_of(subject.tenant) is None:
        raise click.BadParameter("give one of the policy's tenants", param_hint="--tenant")
    warn(doubts.about_tenants(engine.model, given["tenant"]))
    warn(doubts.about_subject(engine.model, subject, is_named=bool(given["user"])))
    who = Who.of(subject) if subject else VISITORS
    found = abilities_of(engine, who, at, subject=subject, ip=ip, scope=scope, context=given["context"])
    if as_json:
        echo_json(found.as_data())
        return
    head, rows = found.table("  " if style == "table" else "")
    click.echo(tables.STYLES[style](head, rows) if rows or style == "csv" else "Nothing is allowed.")
    if not found.is_complete:
        click.echo(_INCOMPLETE, err=True)


def _subject(given: SubjectOptions) -> Subject | None:
    user, roles, groups, tenant = given["user"], given["roles"], given["groups"], given["tenant"]
    attributes, limit = given["attributes"], given["limited_to"]
    if given["visitor"] and not (user or roles or groups or tenant or attributes or limit):
        return None
    if given["visitor"] or not (user or roles or groups):
        raise click.UsageError("say whom to ask about: with --user, --role or --group, or with --visitor alone")
    try:
        # With no --user, the report shows `{subject}` wherever a target has the subject's id.
        return Subject(user or "{subject}", roles, groups, tenant, attributes=attributes, limited_to=limit or None)
    except (TypeError, ValueError) as error:
        raise click.UsageError(str(error)) from None
