"""`rbac routes`: what guards each route of an app."""

import contextlib
import importlib
import inspect
import logging
import os
import posixpath
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import click

from ..analysis.kinds.holders import VISITORS, Holder
from ..analysis.review.cells import Column, need_of, needs_of
from ..analysis.review.operations import Operation, called, object_of, operations, target_of
from ..errors import Problem, RBACError
from ..facade import engine_of
from ..guard.startup.models import followers, models_in
from ..guard.startup.routes import Route, RouteDemand, doubts, idle_entries
from ..policy.actions import READ
from ..policy.engine import Engine
from ..policy.model import Model
from ..policy.requirements import Requirement
from ..policy.rules import Rule
from ..policy.rules.patterns import Pattern
from ..policy.targets import RESERVED, printable, quoted
from .endpoints import place_of
from .output import NO, YES, DoesNotLoad, count, echo_json, json_option, load, paint, problems_as_json, show_problems
from .suggest import suggest
from .tables import terminal

APP = re.compile(r"([\w.]+):([\w.]+)(\(\))?")
_NO_ROUTER = (
    "This app's adapter cannot see its router. These are the `routes` table's entries: any other path is refused."
)
_COLUMNS = ("method", "path", "action", "target", "from")
_OPTIONAL_COLUMNS = ("object", "conditions", "visitors", "endpoint", "source")


def names_app(source: str) -> bool:
    """Whether an argument is an app, and not a role file."""
    return APP.fullmatch(source) is not None and not os.path.exists(source)


def load_inventory(name: str) -> Any:
    """The adapters' `Inventory` of an app."""
    found = APP.fullmatch(name)
    if found is None:
        raise click.UsageError(f"{quoted(name)} names no app: write MODULE:APP, or MODULE:factory()")
    sys.path.insert(0, os.getcwd())
    logging.getLogger("rbac_middleware").addHandler(logging.NullHandler())
    try:
        with contextlib.redirect_stdout(sys.stderr):  # what the app prints is no part of the report
            app = importlib.import_module(found[1])
            for attribute in found[2].split("."):
                app = getattr(app, attribute)
            app = app() if found[3] else app  # type: ignore[operator]
            inventory = importlib.import_module("rbac_middleware.adapters.inventory").inventory(app)
    except RBACError:
        raise
    except (Exception, SystemExit) as error:
        raise DoesNotLoad(f"{name} does not load: {type(error).__name__}: {printable(str(error))}") from None
    if inventory is None:
        advice = "for a factory, add ()" if inspect.isfunction(app) else "give it an adapter, such as RBACMiddleware"
        raise click.UsageError(f"{name} is not a guarded app: {advice}")
    return inventory


def load_app(name: str) -> tuple[Model, list[Route]]:
    inventory = load_inventory(name)
    if not inventory.sees_router:
        click.echo(_NO_ROUTER, err=True)
    return engine_of(inventory.core.policy).model, inventory.routes


def load_source(source: str) -> tuple[Model, list[Route]]:
    """An app, or else a role file, which has no routes but those of its table."""
    if names_app(source):
        return load_app(source)
    return engine_of(load(source)).model, []


@click.command()
@click.argument("app")
@click.option("--all", "unfold", is_flag=True, help="Give each route of the Django admin its own line.")
@click.option("--suggest", "suggests", is_flag=True, help="Print a `routes` table for what is unmapped.")
@json_option
@click.pass_context
def routes(ctx: click.Context, app: str, unfold: bool, suggests: bool, as_json: bool) -> None:
    """List what guards each route of MODULE:APP or MODULE:factory(). Fails if any is unmapped."""
    model, found = load_app(app)
    listed = list(operations(model, found))
    unmapped = [each for each in listed if not each.demands]
    asked = [demand for each in listed for demand in each.demands]
    warnings = [*doubts(model, found), *idle_entries(model, found), *_unreachable(model, asked)]
    report, followed = _Report(model), _followed(asked)
    if as_json:
        entries = [report.entry(each) for each in listed]
        problems = problems_as_json(warnings, "warning")
        suggested = {"suggested": suggest(model, listed)._asdict()} if suggests else {}
        following = {"followers": followed} if followed else {}
        echo_json({"routes": entries, "unmapped": len(unmapped), "problems": problems, **following, **suggested})
    elif suggests:
        click.echo(suggest(model, listed).as_yaml(model), nl=False)
    else:
        groups = [[each] for each in listed] if unfold else _folded(listed)
        rows = [row for group in groups for row in report.rows(group)]
        head = [*_COLUMNS, *(name for name in _OPTIONAL_COLUMNS if any(row.get(name) for row in rows))]
        click.echo(terminal(head, [[row.get(name) or "-" for name in head] for row in rows]))
        for target, names in followed.items():
            click.echo(f"{target} is followed by {', '.join(names)}")
        show_problems(warnings, "warning", err=False)
        click.echo(paint(f"{count(len(listed), 'route')}, {len(unmapped)} unmapped", "red" if unmapped else "green"))
    ctx.exit(NO if unmapped else YES)


def _followed(asked: Sequence[RouteDemand]) -> dict[str, Sequence[str]]:
    """The models that follow each target, in the products that the routes name."""
    products = {each.target.partition("/")[0] for each in asked if each.target}
    found = followers(models_in(each.mark for each in asked))
    return {target: names for target, names in found.items() if target.strip("/").partition("/")[0] in products}


def _folded(listed: Sequence[Operation]) -> list[list[Operation]]:
    """Each operation alone, but for those of the Django admin, which are grouped if the same marks guard them."""
    groups: dict[object, list[Operation]] = {}
    for number, each in enumerate(listed):
        guards = tuple((demand.mark, demand.entry, demand.action) for demand in each.demands)
        alike = each.path.split("/")[1], guards
        groups.setdefault(alike if each.route.is_admin else number, []).append(each)
    return [part for group in groups.values() for part in ([group] if len(group) > 2 else [[each] for each in group])]


class _Report:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._visitors = Column(Holder(Engine(model), VISITORS)) if model.anonymous_roles else None
        self._conditional = [rule for _, rule in model.every_rule() if rule.when]

    def entry(self, operation: Operation) -> dict[str, object]:
        asked = [self._requirement(each) for each in operation.demands]
        route = {"method": operation.method, "path": operation.path, **place_of(operation)._asdict()}
        return {**route, "requirements": asked, **self._who(operation)}

    def rows(self, group: Sequence[Operation]) -> Iterator[dict[str, Any]]:
        """A row for each requirement of one operation, or of several of the Django admin's that are guarded alike."""
        operation, place = group[0], place_of(group[0])
        route = {"method": operation.method, "path": operation.path, **self._who(operation)}
        if len(group) == 1:
            route |= {"endpoint": place.name or "", "source": place.source}
        else:
            route["method"] = operation.method if all(each.method == operation.method for each in group) else "*"
            route["path"] = posixpath.commonpath([each.path for each in group]).rstrip("/") + "/..."
            route["endpoint"] = f"Django admin, {count(len(group), 'route')} (--all lists them)"
        for number, demand in enumerate(operation.demands):
            each_asks = [self._requirement(each.demands[number]) for each in group]
            asked = each_asks[0]
            if isinstance(demand.mark, Requirement) and any(each["target"] != asked["target"] for each in each_asks):
                asked["target"] = str(demand.mark.target)
            conditions = sorted({name for each in each_asks for name in each["conditions"]})
            yield {**route, **asked, "object": object_of(demand), "conditions": ", ".join(conditions)}
        if not operation.demands:
            yield {**route, "target": "UNMAPPED"}

    def _who(self, operation: Operation) -> dict[str, str]:
        return {"visitors": self._visitors.cell(needs_of(self._model, operation.demands))} if self._visitors else {}

    def _requirement(self, demand: RouteDemand) -> dict[str, Any]:
        mark = demand.mark if isinstance(demand.mark, Requirement) else None
        return {
            "action": demand.action,
            "target": target_of(demand),
            "from": f"table {os.path.basename(str(demand.entry.source))}" if demand.entry else "mark",
            "obj": called(mark.obj) if mark and mark.obj else None,
            "deferred": bool(mark and mark.deferred),
            **({"model": mark.model.owner} if mark and mark.model and not mark.in_view else {}),
            "conditions": self._conditions(demand),
        }

    def _conditions(self, demand: RouteDemand) -> list[str]:
        """The conditions of all the rules, of any role, that may decide this demand."""
        targets, action, *_ = need_of(self._model, demand)
        if targets is None:
            return []
        if any(targets.may_meet(Pattern((product,))) for product in self._model.write_needs_read):
            action |= READ
        rules = (rule for rule in self._conditional if (rule.allow | rule.deny) & action)
        return sorted({each.name for rule in rules if targets.may_meet(rule.pattern) for each, _ in rule.when})


def _rules_of_roles(model: Model) -> Iterator[Rule]:
    own = [role for tenant in model.tenants.values() for role in tenant.roles.values()]
    return (rule for role in (*model.roles.values(), *own) for rule in role.rulebook.rules)


def _unreachable(model: Model, asked: Sequence[RouteDemand]) -> Iterator[Problem]:
    """Warns of denies and overrides that no route can reach. A target from a callable may be any target."""
    needs = (need_of(model, each) for each in asked)
    reached = {(need.targets, need.action) for need in needs if need.targets}
    rules = {rule.source: rule for rule in _rules_of_roles(model)}
    for source, rule in sorted(rules.items()):
        if (rule.deny or rule.is_override) and rule.pattern.segments[0] != RESERVED:
            blocks_all = rule.is_override or (rule.deny & READ and model.write_needs_read)
            if not any((blocks_all or rule.deny & bit) and targets.may_meet(rule.pattern) for targets, bit in reached):
                message = f"no route can reach {quoted(str(rule))}: check its pattern, unless an endpoint asks about it"
                yield Problem(*source, message)
