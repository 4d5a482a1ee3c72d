"""Keeps a proxy or a caching middleware, which stands in front of the guard, from keeping a guarded answer."""

from rbac_middleware.guard.request.state import RequestState

# With one of these, the app has said itself what a shared cache may do.
_STATED = frozenset({"public", "private", "no-store", "s-maxage"})


def needs_private(state: RequestState, cache_control: str) -> bool:
    """Whether the answer is a guarded one with a bare `max-age`, as cache decorators send."""
    if not cache_control or not (state.needs_subject or state.action):
        return False
    directives = {each.partition("=")[0].strip() for each in cache_control.lower().split(",")}
    return "max-age" in directives and _STATED.isdisjoint(directives)


def with_private(state: RequestState, headers: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """The headers, with `private` added where it is needed."""
    stated = ", ".join(value for name, value in headers if name.lower() == "cache-control")
    if not needs_private(state, stated):
        return headers
    return [*(each for each in headers if each[0].lower() != "cache-control"), ("Cache-Control", f"{stated}, private")]
