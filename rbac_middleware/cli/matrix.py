"""`rbac matrix`: operations against roles."""

import click

from ..analysis.kinds.holders import Who
from ..analysis.review.matrix import Matrix
from ..analysis.review.operations import operations
from ..guard.startup.routes import table_routes
from ..policy.targets import quoted
from . import tables
from .apps import load_source
from .output import echo_json, json_option


@click.command()
@click.argument("source", metavar="MODULE:APP|PATH")
@click.option("--format", "style", type=click.Choice(["table", "markdown", "csv", "html"]), default="table")
@click.option("--role", "chosen", multiple=True, help="Show only this role. May be repeated.")
@json_option
def matrix(source: str, style: str, chosen: tuple[str, ...], as_json: bool) -> None:
    """Show what each role may do: `yes`, `no`, `if` a condition holds, or `some` if it depends on more."""
    model, routes = load_source(source)
    held = [name for name, role in model.roles.items() if not role.ceiling_only]
    if unknown := [role for role in chosen if role not in held]:
        raise click.BadParameter(f"the policy has no shared role {quoted(unknown[0])}", param_hint="--role")
    books = [role.rulebook for role in model.roles.values()] + [each.rulebook for each in model.capabilities.values()]
    roles = {role: Who(roles=(role,), shared=True) for role in chosen or held}
    found = Matrix(model, operations(model, routes or table_routes(model)), books, roles, with_visitors=not chosen)
    if as_json:
        echo_json(found.as_data())
    elif style == "html":
        click.echo(tables.page(source, found.head, found.rows, labels=len(found.labels)))
    else:
        click.echo(tables.STYLES[style](found.head, found.rows))
