"""The policy under which a request is served."""

import copy
import functools
from typing import Any

from ...facade import Policy, engine_of
from ...policy.engine import LimitAlone
from ...policy.memo import Memo
from ...policy.rates import Quota


class ActivePolicy:
    """A policy, and what the guard has worked out from it. A reload replaces the whole, so nothing goes stale."""

    def __init__(
        self, policy: Policy, logged_unknowns: set[tuple[str, str]], *, is_available: bool, revision: int | None = None
    ) -> None:
        self.policy = policy
        self.revision = revision  # of the store, if there is one
        self.engine = engine_of(policy)
        self.model = self.engine.model
        self.is_available = is_available  # False until a store has been read, since any entry may hold a deny
        self.logged_unknowns = logged_unknowns  # shared with the guard's earlier policies
        self.quotas: Memo[tuple[Quota, ...]] = Memo(capacity=10_000)
        self.has_table = bool(self.model.routes.entries)
        self.table_may_match = functools.lru_cache(maxsize=10_000)(self.model.routes.may_match)
        self.plans: Memo[Any] = Memo(capacity=20_000)  # the checkpoint's, by all that a plan depends on

    @functools.cached_property
    def limits_alone(self) -> "ActivePolicy":
        """The same policy, under which a subject holds only the roles that it is limited to."""
        other = copy.copy(self)
        other.engine = LimitAlone(self.model, self.engine.reader)
        return other
