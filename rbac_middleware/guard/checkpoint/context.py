"""The step that asks the app what it knows of a request, for the conditions that name the context."""

import logging
import traceback
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...policy.attributes import NO_ATTRIBUTES, as_context
from ...policy.engine import Engine
from ..refusal import Refused
from ..request.request import Request
from ..request.state import RequestState, reset_current, set_current
from ..waiting import settle

log = logging.getLogger("rbac_middleware")

ContextFunction = Callable[[Request, Mapping[str, Any]], Mapping[str, object] | Awaitable[Mapping[str, object]]]


@dataclass(slots=True)
class ContextStep:
    function: ContextFunction
    is_public: bool

    async def __call__(self, state: RequestState) -> None:
        """A request that is asked about again keeps its context, unless its caller or its parameters have changed."""
        parameters = {**(state.entry_texts or {}), **state.destination.values}
        if state.destination.path.is_admin or state.context_for == (state.subject, parameters):
            return
        state.context, state.context_for = NO_ATTRIBUTES, None
        token = set_current(state)
        try:
            given: Any = await settle(self.function(state.request, dict(parameters)), state.request)
            state.context, state.context_for = as_context(given), (state.subject, parameters)
        except Exception as error:
            self._log(error)
            if not self.is_public:
                raise Refused(503, "unavailable") from None
        finally:
            reset_current(token)

    def _log(self, error: Exception) -> None:
        """The error's text is left out, since it may quote a secret."""
        log.error(
            "The context callable %s failed with %s, so the request %s. It must return a mapping of text, numbers, "
            "UUIDs or booleans, or lists of them, and may be async only under ASGI.\n%s",
            getattr(self.function, "__qualname__", type(self.function).__qualname__),
            type(error).__name__,
            "goes on with no context" if self.is_public else "is refused",
            "".join(traceback.format_tb(error.__traceback__)).rstrip(),
        )


def warn_if_never_given(engine: Engine, function: ContextFunction | None) -> None:
    if function is None and engine.names_context:
        log.warning(
            "The policy names the context, but the guard has none, so those tests are always unknown: "
            "pass Guard(..., context=lambda request, params: {...})"
        )
