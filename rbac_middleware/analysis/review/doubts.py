"""Warns that a question about access may not be the one that was meant. It is answered as it was asked."""

import contextlib
import difflib
from collections.abc import Iterator, Sequence

from ...guard.startup.routes import Route
from ...policy.model import Model, Tenant
from ...policy.rules.patterns import Pattern, may_overlap
from ...policy.subject import Subject
from ...policy.targets import RESERVED, quoted
from .queries import is_url, parse_query
from .target_warnings import TargetWarnings


def about_target(
    model: Model, routes: Sequence[Route], action: str, target: str, *, suggests: bool = True
) -> Iterator[str]:
    """For an action and a target. With `suggests`, it may name a product that the question did not."""
    if is_url("GET", target) and (request := _request_meant(model, routes, action.lower(), target)):
        yield f"{quoted(target)} was read as a target, but it is a URL of the app. {request}"
        return
    try:
        segments = parse_query(model, routes, "read", target).request_sets[0].targets.segments
    except ValueError:
        if is_url("GET", target):
            yield f"{quoted(target)} was read as a target, but it looks like a URL. A target is like `product/path`."
        return
    product = segments[0]
    if not isinstance(product, str) or product == RESERVED:
        return
    firsts = {rule.pattern.segments[0] for _, rule in model.every_rule()} if model.products is None else model.products
    if not any(may_overlap(each, product) for each in firsts):
        close = difflib.get_close_matches(product, [*map(str, firsts)], n=1) if suggests else []
        advice = f" Did you mean {quoted(close[0])}?" if close else ""
        if not close and target.startswith("/"):
            advice = " If this is a URL, ask about the target that its route checks."
        yield f"The policy has no product {quoted(product)}.{advice}"
    elif TargetWarnings(model, routes).is_unreachable(Pattern(segments)):
        yield f"No route asks about {quoted(target)}. Check its spelling, unless the app's code does."


def _request_meant(model: Model, routes: Sequence[Route], action: str, url: str) -> str | None:
    """What the URL's route needs, unless that is the very target. The action's own methods are tried first."""
    methods = model.routes.methods
    for method in sorted(methods, key=lambda each: methods[each] != action):
        with contextlib.suppress(ValueError):
            needs = parse_query(model, routes, method, url).needs
            if any(each.partition(" ")[2] == url.strip("/") for each in needs):
                return None
            return f"{quoted(f'{method} {url}')} needs {' and '.join(map(quoted, needs))}: ask about that."
    return None


def about_tenants(model: Model, *names: str | None) -> Iterator[str]:
    """The warning shows which tenants exist, so it is only for someone who may know them all."""
    for name in dict.fromkeys(names) if model.has_tenants else ():
        if name is not None and name not in model.tenants:
            listed = {each.casefold(): each for each in model.tenants if each}
            close = difflib.get_close_matches(name.casefold(), listed, n=1)
            outcome = ', so it counts as "*"' if model.unlisted else ""
            advice = f" Did you mean {quoted(listed[close[0]])}?" if close else ""
            yield f"The policy lists no tenant {quoted(name)}{outcome}.{advice}"


def about_subject(model: Model, subject: Subject | None, *, is_named: bool) -> Iterator[str]:
    """`is_named` is whether the question gave the subject's id."""
    home = model.tenant_of(subject.tenant) if subject else None
    if subject is None or home is None:
        return
    if is_named and home.users and subject.id not in home.users and not (subject.roles or subject.groups):
        yield f"There is no user {quoted(subject.id)}, so this is the answer for anyone who signs in with no roles."
    yield from about_groups(model, home, subject.groups)


def about_groups(model: Model, home: Tenant, names: Sequence[str]) -> Iterator[str]:
    for name in names:
        if name not in model.groups and name not in home.groups:
            yield f"The policy maps no group {quoted(name)}, so it gives no roles."
