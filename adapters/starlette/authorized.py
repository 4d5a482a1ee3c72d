"""A FastAPI dependency that loads a row and checks it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from rbac_middleware.errors import AccessDenied, ConfigurationError
from rbac_middleware.guard.access import current_state
from rbac_middleware.guard.request.state import RequestState
from rbac_middleware.guard.rows import RowAccess
from rbac_middleware.orm.libraries import rows_of
from rbac_middleware.orm.questions import model_of_row
from rbac_middleware.policy.decision import UNAUTHENTICATED


def authorized(dependency: Callable[..., Any]) -> Any:
    """FastAPI's `Depends(dependency)`, which also enforces the route's action on the row that it gives.

    Under a mark such as `@require(Post)`, write the endpoint's parameter as `post: Post = authorized(get_post)`.

    Args:
        dependency: A dependency that returns a row of a guarded model, or None for 404.
    """
    from fastapi import Depends

    if not callable(dependency):
        raise ConfigurationError(f"authorized takes a function, as in authorized(get_post), not {dependency!r}")
    given = Depends(dependency)

    async def authorize(rbac_row: Any = given) -> Any:
        state = current_state()
        actions = _actions(state, rbac_row)
        if rbac_row is None:  # a visitor never learns what does not exist
            raise AccessDenied(UNAUTHENTICATED) if state.subject is None else HTTPException(404)
        access = RowAccess(state, model_of_row(rbac_row), in_view=False)
        library = rows_of(rbac_row.__class__)
        run = (library and library.runner(rbac_row)) or run_in_threadpool  # the check may query
        for action in actions:
            await run(partial(access.enforce, action, rbac_row))
        return rbac_row

    return Depends(authorize)


def _actions(state: RequestState, row: object) -> list[str]:
    """Those of the marks that name the row's model, or else those of all the route's requirements."""
    marks = [(each.model, each.action) for each in state.deferred]
    marks += [(each.mark.model, each.action) for each in state.checks if each.mark]
    if not marks:
        raise ConfigurationError("authorized(...) enforces the route's action: mark the endpoint, as in @require(Post)")
    own = [action for model, action in marks if model and model.covers(row)]
    return list(dict.fromkeys(own or (action for _, action in marks)))
