"""The checks that `deferred=True` leaves to the endpoint."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...policy.requirements import MarkedModel, action_on_parent

_REDIRECTS = (301, 302, 303, 307, 308)


@dataclass(slots=True)
class DeferredCheck:
    action: str
    target: str
    scope: str | None
    tenant: str | None
    fields: Iterable[str] | None  # the body's, under `fields=True`
    message: str | None = None  # its mark's
    model: MarkedModel | None = None  # that its mark names
    needs_row: bool = False  # a target in text would leave out the row's scope, tenant or parent
    is_made: bool = False

    def with_fields(self, fields: Iterable[str] | None) -> Iterable[str] | None:
        """The endpoint's fields, with the body's. A bare string is left for the engine to refuse."""
        return fields if self.fields is None or isinstance(fields, str) else [*(fields or ()), *self.fields]

    def is_met_by(self, action: str, target: str | None, has_columns: bool) -> bool:
        """Whether a check is for this action, at or beneath this target. An empty list has no target, and passes."""
        if target is None and self.model and self.model.is_field:
            action = action_on_parent(action)
        if str(action).lower() != self.action:
            return False
        ours, theirs = self.target.strip("/").split("/"), str(target).strip("/").split("/")
        pairs = zip(ours, theirs, strict=False)
        return target is None or (
            len(theirs) >= len(ours) and all(a == b or (has_columns and b.startswith("{")) for a, b in pairs)
        )


class DeferredChecks(tuple[DeferredCheck, ...]):
    """A request's deferred checks. `has_columns` says that a `{name}` in the target stands for any segment."""

    conceals = False

    def met_by(
        self, action: str, target: str | None, *, has_columns: bool = False, by_row: bool = False
    ) -> list[DeferredCheck]:
        met = (check for check in self if check.is_met_by(action, target, has_columns))
        return [check for check in met if by_row or target is None or not check.needs_row]

    def forgotten(self, method: str, status: int) -> DeferredCheck | None:
        """A check that had to be made before an answer with this status."""
        if status >= 400 or method == "OPTIONS" or (status in _REDIRECTS and method in ("GET", "HEAD")):
            return None
        return next((check for check in self if not check.is_made), None)


class ConcealingChecks(DeferredChecks):
    """Those of a route on which the endpoint's own 404 is replaced, so that it matches a concealed refusal.

    It is true even if it is empty, since an adapter shows the guard an answer's status only if the checks are true.
    """

    conceals = True

    def __bool__(self) -> bool:
        return True


def settle(deferred: Iterable[DeferredCheck]) -> None:
    for check in deferred:
        check.is_made = True


NO_DEFERRED_CHECKS = DeferredChecks()
