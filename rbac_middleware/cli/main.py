"""The `rbac` command, and how any of its subcommands fails."""

import io
import sys

import click

from ..errors import ConfigurationError, PolicyError
from .admin import admin
from .apps import routes
from .changes import diff
from .files import check, explain, init, schema, test
from .importers.commands import import_
from .matrix import matrix
from .output import DOES_NOT_LOAD, DoesNotLoad, show_problems
from .review import what_can, who_can
from .shadow import shadow


class _Rbac(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a name need not fit the terminal's encoding
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except PolicyError as error:
            show_problems(error.problems, "error", err=True)
            ctx.exit(DOES_NOT_LOAD)
        except (ConfigurationError, ImportError) as error:
            raise DoesNotLoad(str(error)) from None


@click.group(
    cls=_Rbac,
    commands=[init, check, explain, who_can, what_can, test, routes, shadow, matrix, diff, import_, schema, admin],
)
@click.version_option(package_name="rbac-middleware")
def rbac() -> None:
    """See, test and review who can do what.

    Exit codes: 0 yes; 1 no; 2 wrong usage; 3 a file does not load.
    """
