"""What changes between the `routes` tables of two policies."""

from collections.abc import Container, Iterator

from ...facade import Policy, engine_of
from ...policy.requirements import AUTHENTICATED, PUBLIC, Mark, Requirement, Template
from ...policy.routes import CANONICAL, Entry, Parameter
from ...policy.targets import quoted
from .change import Change

_STRICTNESS: dict[Mark, int] = {PUBLIC: 0, AUTHENTICATED: 1}


def route_changes(old: Policy, new: Policy) -> Iterator[Change]:
    """A changed entry counts as a gain unless it is clearly stricter, because the app's marks are not known here."""
    before, after = (
        {_shape(entry): entry for entry in engine_of(policy).model.routes.entries} for policy in (old, new)
    )
    for shape in {**before, **after}:
        was, now = before.get(shape), after.get(shape)
        if was and now:
            yield from _refusal_changes(was.mark, now)
        if was and now and (_demand(was), _parameter_types(was)) == (_demand(now), _parameter_types(now)):
            continue
        old_path = f" at {was.text}" if was and now and _parameter_types(was) != _parameter_types(now) else ""
        what = f"callers: was {_describe(was and was.mark)}{old_path}, now {_describe(now and now.mark)}"
        stricter = was and now and _only_tightens(was, now, engine_of(old).model.routes.methods)
        if was and was.mark is AUTHENTICATED and now and isinstance(now.mark, Requirement):
            stricter = stricter and not engine_of(new).model.anonymous_roles  # a rule may let visitors in
        yield Change(f"route {(now or before[shape]).text}", not stricter, what)
    methods = engine_of(old).model.routes.methods, engine_of(new).model.routes.methods
    for method in {**methods[0], **methods[1]}:
        if methods[0].get(method) != methods[1].get(method):
            what = f"callers: was {methods[0].get(method, 'refused')}, now {methods[1].get(method, 'refused')}"
            yield Change(f"method {method}", method in methods[1], what)


def _refusal_changes(was: Mark, entry: Entry) -> Iterator[Change]:
    """These let nobody in. But an entry that stops concealing shows callers what exists, which counts as a gain."""
    now, route = entry.mark, f"route {entry.text}"
    if not (isinstance(was, Requirement) and isinstance(now, Requirement)):
        return
    if was.conceal != now.conceal:
        yield Change(
            route, was.conceal, f"callers who learn what exists: {'now' if now.conceal else 'no longer'} concealed"
        )
    if was.message != now.message:
        old, new = (quoted(mark.message) if mark.message else "the usual" for mark in (was, now))
        yield Change(route, False, f"its message: was {old}, now {new}")


def _shape(entry: Entry) -> object:
    return entry.method, tuple(part if isinstance(part, str) else part.kind == "path" for part in entry.segments)


def _only_tightens(was: Entry, now: Entry, methods: Container[str]) -> bool:
    if any(
        old in CANONICAL and old != new for old, new in zip(_parameter_types(was), _parameter_types(now), strict=True)
    ):
        return False
    if _demand(was) == _demand(now):
        return True
    # A public or authenticated route refuses a method that has no action. A requirement that names one lets it in.
    mark = now.mark
    named = isinstance(mark, Requirement) and (mark.action or any(each not in methods for each in mark.actions))
    if named and (now.method or "") not in methods:
        return False
    return _STRICTNESS.get(was.mark, 2) < _STRICTNESS.get(mark, 2)


def _parameter_types(entry: Entry) -> list[str]:
    return [part.kind for part in entry.segments if isinstance(part, Parameter)]


def _demand(entry: Entry) -> object:
    """What an entry asks, whatever its parameters are called."""
    if not isinstance(entry.mark, Requirement):
        return entry.mark
    parameters = [part for part in entry.segments if not isinstance(part, str)]
    places = {part.name: f"{{{number}}}" for number, part in enumerate(parameters)}
    return _parts(entry.mark, places)


def _describe(mark: Mark | None) -> str:
    if not isinstance(mark, Requirement):
        return mark.value if mark else "unlisted"
    return ", ".join(f"{name} {text}" for name, text in _parts(mark).items() if text)


def _parts(mark: Requirement, names: dict[str, str] | None = None) -> dict[str, object]:
    parts = {"target": mark.target, "tenant": mark.tenant, "scope": mark.scope}
    templates = {name: part for name, part in parts.items() if isinstance(part, Template)}
    texts: dict[str, object] = {name: part.fill(names) if names else part.text for name, part in templates.items()}
    action = mark.action or dict(sorted(mark.actions.items()))
    return texts | {"action": action, "fields": mark.fields, "deferred": mark.deferred, "preflight": mark.preflight}
