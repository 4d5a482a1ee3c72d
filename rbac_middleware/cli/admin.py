"""`rbac admin`: changes the store directly. Whoever runs it has the database, so no policy is checked."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from ..errors import PolicyError, Problem
from ..policy.subject import why_no_password
from ..rolefile.loading import parse_files, read_file
from ..rolefile.writing import to_yaml
from .output import count, load, paint, warn

if TYPE_CHECKING:
    from ..admin.maintenance import Maintenance


@click.group()
@click.option("--db", envvar="RBAC_DB", help="The store's URL, such as sqlite:///rbac.db. Required, or set RBAC_DB.")
@click.option(
    "--policy", default="roles.yaml", show_default=True, help="The role file that the app uses with this store."
)
@click.pass_context
def admin(ctx: click.Context, db: str | None, policy: str) -> None:
    """Set up the first owner, get an operator back in, and export and import a store."""

    def open_store() -> "Maintenance":
        if not db:  # with `required=True`, click would want it even for a command's --help
            raise click.UsageError("Missing option '--db': give it before the command, or set RBAC_DB.", ctx)
        logging.getLogger("rbac_middleware").addHandler(logging.NullHandler())
        from ..admin.maintenance import Maintenance  # it needs the `admin` extra

        return Maintenance(db, load(policy))

    ctx.obj = open_store


def _user_options(command: Callable[..., None]) -> Callable[..., None]:
    command = click.option("--tenant", default="", help="The user's tenant, if the role file has tenants.")(command)
    return click.pass_obj(click.argument("user")(command))


def _ask_password(tenant: str, user: str) -> str:
    warn(why_no_password(tenant, user))
    password: str = click.prompt("New password", hide_input=True, confirmation_prompt=True, err=True)
    return password


@admin.command()
@click.option("--no-password", is_flag=True, help="The user signs in some other way.")
@_user_options
def owner(open_store: Callable[[], "Maintenance"], user: str, tenant: str, no_password: bool) -> None:
    """Make USER the owner, in place of any stored one."""
    open_store().make_owner(tenant, user, None if no_password else _ask_password(tenant, user))
    click.echo(f"{paint(user)} is the owner")


@admin.command()
@click.option("--password", "new_password", is_flag=True, help="Ask for a new password too.")
@_user_options
def unlock(open_store: Callable[[], "Maintenance"], user: str, tenant: str, new_password: bool) -> None:
    """Enable USER and remove its address filter."""
    open_store().unlock(tenant, user, _ask_password(tenant, user) if new_password else None)
    click.echo(f"{paint(user)} is enabled, from any address")


@admin.command()
@click.pass_obj
def export(open_store: Callable[[], "Maintenance"]) -> None:
    """Print the stored entries as YAML, password hashes included."""
    click.echo(to_yaml(open_store().export()).encode(), nl=False)


@admin.command("import")
@click.argument("file")
@click.option("--replace", is_flag=True, help="Also delete the stored entries that FILE lacks.")
@click.pass_obj
def import_(open_store: Callable[[], "Maintenance"], file: str, replace: bool) -> None:
    """Store the entries of an exported FILE: all of them, or none."""
    problems: list[Problem] = []
    (document,) = parse_files([(file, read_file(file))], problems)
    if problems:
        raise PolicyError(problems)
    click.echo(f"{count(open_store().import_(document, replace), 'change')} stored")
