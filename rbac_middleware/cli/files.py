"""The commands about one role file: init, check, explain, test and schema."""

import json
import os
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from importlib.resources import files
from pathlib import Path
from typing import Any, Unpack

import click

from ..analysis.kinds.holders import unused_name
from ..analysis.review import doubts
from ..errors import PolicyError, Problem
from ..facade import Policy, engine_of
from ..policy import clock
from ..policy.addresses import to_number
from ..policy.attributes import Attributes, as_context
from ..policy.conditions import AnyItem, ComparesTime, Linked, Test
from ..policy.decision import Decision
from ..policy.subject import Subject
from ..policy.targets import quoted
from ..rolefile.expectations import read_cases
from ..rolefile.loading import compile_files, read_files
from ..rolefile.schema import role_file_schema
from .apps import load_inventory, names_app
from .options import ExplainOptions
from .output import (
    DOES_NOT_LOAD,
    NO,
    YES,
    count,
    echo_json,
    json_option,
    load,
    paint,
    problems_as_json,
    show_problems,
    warn,
)
from .requests import explain_request


@click.command()
def init() -> None:
    """Write a first roles.yaml, with its tests and its schema. Never overwrites."""
    contents = {
        "roles.yaml": files(__package__).joinpath("starter_roles.yaml").read_text("utf-8"),
        "roles_test.yaml": files(__package__).joinpath("starter_tests.yaml").read_text("utf-8"),
        "roles.schema.json": json.dumps(role_file_schema(), indent=2) + "\n",
    }
    if taken := [name for name in contents if os.path.lexists(name)]:
        raise click.ClickException(f"nothing was written, because this is here already: {', '.join(taken)}")
    try:
        for name, text in contents.items():
            with open(name, "x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise click.ClickException(f"{error.filename} cannot be written: {error.strerror}") from None
    click.echo(f"Wrote {', '.join(contents)}. Next: rbac test roles_test.yaml")


@click.command()
def schema() -> None:
    """Print the role file's JSON Schema, for completion in editors."""
    echo_json(role_file_schema())


@click.command()
@click.argument("path")
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@json_option
@click.pass_context
def check(ctx: click.Context, path: str, strict: bool, as_json: bool) -> None:
    """Show every problem in a role file or folder."""
    try:
        problems, severity = compile_files(read_files(path))[1], "warning"
        code = NO if strict and problems else YES
    except PolicyError as error:
        problems, severity, code = error.problems, "error", DOES_NOT_LOAD
    if as_json:
        echo_json({"ok": code == YES, "problems": problems_as_json(problems, severity)})
    else:
        show_problems(problems, severity, err=False)
        click.echo(count(len(problems), severity) if problems else f"{paint(path)} is fine")
    ctx.exit(code)


def _json_object(ctx: click.Context, param: click.Parameter, text: str | None) -> dict[str, object] | None:
    if text is None:
        return None
    advice = """give a JSON object in single quotes, as in '{"status": "draft"}'"""
    try:
        found = json.loads(text, parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_without_repeats)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise click.BadParameter(f"{error}: {advice}") from None
    if not isinstance(found, dict):
        raise click.BadParameter(advice)
    return found


def _context(ctx: click.Context, param: click.Parameter, text: str | None) -> Attributes:
    try:
        return as_context(_json_object(ctx, param, text))
    except (TypeError, ValueError) as error:
        raise click.BadParameter(str(error)) from None


context_option = click.option(
    "--context", metavar="JSON", callback=_context, help="The request's context, as a JSON object."
)


def _read_times(obj: object, tests: Iterable[Test]) -> None:
    """JSON has no times. So text that a test compares with one is replaced by the time or the day that it spells."""
    if not isinstance(obj, dict):
        return
    for test in tests:
        if isinstance(test, Linked):
            _read_times(obj.get(test.link), [test.test])
        elif isinstance(test, AnyItem) and isinstance(items := obj.get(test.attribute), list):
            for item in items:
                _read_times(item, test.tests)
        elif isinstance(test, ComparesTime) and isinstance(text := obj.get(test.attribute), str):
            try:
                obj[test.attribute] = (datetime if ":" in text else date).fromisoformat(text)
            except ValueError:
                message = f"{quoted(text)} is not a time: write one as in {clock.EXAMPLE}, or a day"
                raise click.BadParameter(message, param_hint="--obj") from None


def _instant(ctx: click.Context, param: click.Parameter, text: str | None) -> datetime:
    try:
        return clock.now() if text is None else clock.parse_instant(text)
    except ValueError as error:
        raise click.BadParameter(f"{quoted(text or '')} {error}") from None


at_option = click.option(
    "--at",
    metavar="TIME",
    callback=_instant,
    help=f"The time of the request, such as {clock.EXAMPLE}. The default is now.",
)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found = {}
    for name, value in pairs:
        if name in found:
            raise ValueError(f"{quoted(name)} is there twice")
        found[name] = value
    return found


@click.command()
@click.argument("path")
@click.argument("action")
@click.argument("target")
@click.option("--user", help="The subject's id. The default is `someone`.")
@click.option("--role", "roles", multiple=True, help="A role that the subject has from sign-in. May be repeated.")
@click.option("--group", "groups", multiple=True, help="A group that the subject has from sign-in. May be repeated.")
@click.option("--tenant", help="The subject's tenant.")
@click.option("--attributes", metavar="JSON", callback=_json_object, help="The subject's attributes, as a JSON object.")
@click.option(
    "--limited-to", multiple=True, help="A role that the subject's key or token is limited to. May be repeated."
)
@click.option("--visitor", is_flag=True, help="Ask as an anonymous user.")
@click.option("--in-tenant", help="The tenant that the target belongs to.")
@click.option("--ip", help="The source address.")
@click.option("--scope", help="The target's scope.")
@click.option("--field", "fields", multiple=True, help="A field of the target. May be repeated.")
@click.option("--obj", metavar="JSON", callback=_json_object, help="The object that conditions test, as a JSON object.")
@context_option
@at_option
@json_option
@click.pass_context
def explain(
    ctx: click.Context, /, path: str, action: str, target: str, as_json: bool, **given: Unpack[ExplainOptions]
) -> None:
    """Decide one request, step by step.

    Give a role file, an action and a target, or else MODULE:APP, a method and a URL.
    """
    if given["ip"] is not None and to_number(given["ip"]) is None:
        raise click.BadParameter("give one IPv4 or IPv6 address", param_hint="--ip")
    inventory = load_inventory(path) if names_app(path) else None
    policy = load(path) if inventory is None else inventory.core.policy
    model = engine_of(policy).model
    _read_times(given["obj"], [test for condition in model.conditions.values() for test in condition.tests])
    home = model.tenant_of(given["tenant"])
    # With no --user, it must not be taken for a user with an entry, nor for the owner of the target.
    subject = _subject(given, unused_name("someone", {*target.split("/"), *(home.users if home else ())}))
    warn(doubts.about_tenants(model, given["tenant"], given["in_tenant"]))
    warn(doubts.about_subject(model, subject, is_named=bool(given["user"])))
    if inventory is None:
        warn(doubts.about_target(model, (), action, target))
        decision, steps = _explain(policy, action, target, subject, given)
    else:
        decision, steps = explain_request(inventory, action, target, subject, given)
    verdict = "allowed" if decision else f"refused: {decision.reason}"
    if as_json:
        echo_json({"allowed": decision.allowed, "reason": decision.reason, "steps": steps})
    else:
        click.echo("\n".join([*steps, paint(verdict, "green" if decision else "red", bold=True)]))
    ctx.exit(YES if decision else NO)


def _explain(
    policy: Policy, action: str, target: str, subject: Subject | None, given: ExplainOptions
) -> tuple[Decision, list[str]]:
    details: dict[str, Any] = {
        "ip": given["ip"],
        "scope": given["scope"],
        "tenant": given["in_tenant"],
        "fields": given["fields"] or None,
        "obj": given["obj"],
        "context": given["context"],
        "at": given["at"],
    }
    decision = policy.check(subject, action, target, **details)
    return decision, policy.explain(subject, action, target, **details).split("\n")[:-1]


def _subject(given: ExplainOptions, stranger: str) -> Subject | None:
    if given["visitor"]:
        if any(
            given.get(name) not in (None, ())
            for name in ("user", "roles", "groups", "tenant", "attributes", "limited_to")
        ):
            raise click.UsageError(
                "--visitor is an anonymous user: "
                "leave out --user, --role, --group, --tenant, --attributes and --limited-to"
            )
        return None
    id = stranger if given["user"] is None else given["user"]
    try:
        attributes, limit = given["attributes"], given["limited_to"] or None
        return Subject(id, given["roles"], given["groups"], given["tenant"], attributes=attributes, limited_to=limit)
    except (TypeError, ValueError) as error:
        raise click.UsageError(str(error)) from None


@click.command()
@click.argument("paths", nargs=-1, required=True)
@json_option
@click.pass_context
def test(ctx: click.Context, paths: tuple[str, ...], as_json: bool) -> None:
    """Run policy tests: files, or folders of *_test.yaml."""
    cases, problems = [], list[Problem]()
    for file in dict.fromkeys(file for path in paths for file in _test_files(path)):
        try:
            cases += read_cases(file)
        except PolicyError as error:
            problems += error.problems
    if problems:
        raise PolicyError(problems)
    failed = [(case, mismatches) for case in cases if (mismatches := list(case.mismatches()))]
    if as_json:
        failures = [
            {"name": case.name, "file": case.source.file, "line": case.source.line, **each._asdict()}
            for case, mismatches in failed
            for each in mismatches
        ]
        echo_json({"passed": len(cases) - len(failed), "failed": len(failed), "failures": failures})
    else:
        for case, mismatches in failed:
            click.echo(f"{paint('FAIL', 'red', bold=True)} {paint(case.source)}: {paint(case.name)}")
            for each in mismatches:
                click.echo(f"  {each.action}: expected {paint(each.expected)}, got {each.actual}")
            click.echo("".join(f"    {line}\n" for line in mismatches[0].explanation.split("\n")))
        click.echo(paint(f"{len(cases) - len(failed)} passed, {len(failed)} failed", "red" if failed else "green"))
    ctx.exit(NO if failed else YES)


def _test_files(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    found = [
        str(file)
        for file in sorted(Path(path).rglob("*_test.y*ml"))
        if not any(part.startswith(".") for part in file.relative_to(path).parts)
    ]
    if not found:
        raise PolicyError([Problem(path, 0, 0, "the folder has no *_test.yaml file")])
    return found
