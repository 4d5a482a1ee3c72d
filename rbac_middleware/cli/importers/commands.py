"""`rbac import`."""

import click

from ...errors import Problem
from ..output import paint
from . import casbin, openapi, sftpplus
from .casbin_model import read_model
from .common import Source, to_yaml


@click.group("import")
def import_() -> None:
    """Print a role file made from another system's. Notes on where the meaning differs go to standard error."""


@import_.command("sftpplus")
@click.argument("file")
def from_sftpplus(file: str) -> None:
    """The roles of an SFTPPlus server's INI file."""
    source = Source(file)
    _print(sftpplus.convert(source), source)


@import_.command("casbin")
@click.argument("policy")
@click.option("--model", required=True, help="The model's .conf file.")
def from_casbin(policy: str, model: str) -> None:
    """A Casbin policy: plain RBAC, with deny, or with domains."""
    kind, source = read_model(Source(model)), Source(policy)
    _print(casbin.convert(source, kind), source)


@import_.command("openapi")
@click.argument("file")
@click.option("--product", help="The first segment of every target.")
@click.option("--prefix", default="", help="What the app sees before each path, such as /api/v1.")
def from_openapi(file: str, product: str | None, prefix: str) -> None:
    """A routes table from OpenAPI 3 or Swagger 2, in JSON or YAML."""
    source = Source(file, strict=False)
    _print(openapi.convert(source, product, f"/{prefix.strip('/')}" if prefix else ""), source)


def _print(data: dict[str, object], source: Source) -> None:
    text = to_yaml(data, source)
    notes: list[Problem] = sorted(dict.fromkeys(source.notes), key=lambda note: note.line)
    for note in notes:
        place = f"{note.file}:{note.line}" if note.line else note.file
        click.echo(f"{paint(place, bold=True)}: {paint('note', 'yellow')}: {paint(note.message)}", err=True)
    click.echo(text.encode(), nl=False)  # a role file is UTF-8, whatever the terminal is
