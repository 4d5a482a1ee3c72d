"""The package's exceptions, sorted by whose fault they are."""

from collections.abc import Iterable
from dataclasses import dataclass

from .decision import Decision


class RBACError(Exception):
    """The base of every exception that this package defines."""


@dataclass(frozen=True, order=True, slots=True)
class Problem:
    """One thing wrong with a role file. `line` and `column` count from 1, and are 0 for a dict."""

    file: str
    line: int
    column: int
    message: str

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}:{self.column}" if self.line else self.file
        return f"{place}: {self.message}"


class PolicyError(RBACError):
    """The role file cannot be used.

    Args:
        problems: All that is wrong with it. The attribute of this name lists them in order of position, each with its
            `file`, `line`, `column` and `message`.
    """

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = sorted(set(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class ConfigurationError(RBACError):
    """The app has set the package up in a way that cannot work. The message says what to change."""


class AuthenticationError(RBACError):
    """Raise it in an identity source when credentials were sent, and are wrong. The guard answers 401."""


class AccessDenied(RBACError):
    """The caller asked for more than the policy allows. An adapter answers 403, or 401 to an anonymous user.

    `Access.enforce` raises it. Each argument is kept as an attribute.

    Args:
        decision: The decision, which has the reason.
        action: The action that was asked for.
        target: The target that it was asked for on.
        conditions: The names of the conditions in the rule that denied it, if a rule did.
    """

    def __init__(
        self,
        decision: Decision,
        *,
        action: str | None = None,
        target: str | None = None,
        conditions: Iterable[str] | None = None,
    ) -> None:
        super().__init__(decision)
        self.decision = decision
        self.action, self.target, self.conditions = action, target, tuple(conditions or ())

    def __str__(self) -> str:
        return f"access denied: {self.decision.reason}"


def missing_extra(extra: str, error: ImportError) -> ImportError:
    """The error to raise in place of a failed import of an optional dependency."""
    return ImportError(f'{error}. Install the `{extra}` extra: pip install "rbac-middleware[{extra}]"')
