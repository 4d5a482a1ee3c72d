"""A request to the API, and its answer."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from ...analysis.review.spreadsheet import spreadsheet
from ...facade import engine_of
from ...guard.checkpoint.checkpoint import Checkpoint
from ...guard.request.state import RequestState
from ...guard.startup.routes import Route
from ...policy import clock
from ...policy.clock import parse_instant
from ...policy.subject import Subject
from ...policy.targets import CONTROL
from ...rolefile.nodes import MAX_DEPTH
from ..delegation.authority import AdminError, Authority
from ..delegation.editing import Edit
from ..store.entries import Key
from ..store.overlay import Overlay
from ..store.stored import StoredPolicy
from .fates import fates
from .previews import preview

_LARGEST_PAGE = 500
_LONGEST_WARNING = 200  # characters in a header, since proxies limit its size


class Reply(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    body: bytes


def as_json(value: object, status: int = 200, headers: Sequence[tuple[str, str]] = ()) -> Reply:
    return Reply(status, [("Content-Type", "application/json"), *headers], json.dumps(value).encode())


NO_CONTENT = Reply(204, [], b"")


@dataclass
class Call:
    checkpoint: Checkpoint
    store: StoredPolicy
    state: RequestState
    subject: Subject
    query: Mapping[str, list[str]]
    raw_body: bytes
    routes: Callable[[], Sequence[Route]]  # the app's, where its adapter can see them

    def __post_init__(self) -> None:
        self.overlay: Overlay = self.store.current
        self.at = self.state.at = self.state.at or clock.now()
        self.authority = Authority(engine_of(self.overlay.policy), self.subject, self.state.request.ip, self.at)
        self.method = self.state.request.method
        self.headers = self.state.request.headers
        self._edit: Edit | None = None

    def edit(self) -> Edit:
        # Any value of `preview` counts, even "no", so that a caller who meant to look never changes anything.
        self._edit = Edit(
            self.checkpoint, self.store, self.state, self.subject, self.at, "preview" in self.query, self.routes
        )
        return self._edit

    @property
    def changed_users(self) -> list[Key]:
        """Those whose entries it has stored."""
        changes = self._edit.changes if self._edit and not self._edit.preview else {}
        return [key for key in changes if key.collection == "users"]

    def text(self, name: str) -> str | None:
        value = self.query.get(name, [""])[-1]
        if CONTROL.search(value):
            raise AdminError(400, "invalid_query", f"`{name}` has a control character.")
        return value or None

    def number(self, name: str) -> int | None:
        text = self.text(name)
        if text is not None and not is_number(text):
            raise AdminError(400, "invalid_query", f"`{name}` must be a whole number.")
        return None if text is None else int(text)

    def instant(self, name: str) -> datetime | None:
        text = self.text(name)
        try:
            return None if text is None else parse_instant(text)
        except ValueError as error:
            raise AdminError(400, "invalid_query", f"`{name}` {error}.") from None

    @property
    def wants_csv(self) -> bool:
        if self.text("format") not in (None, "json", "csv"):
            raise AdminError(400, "invalid_query", "`format` is `json` or `csv`.")
        return self.text("format") == "csv"

    def as_csv(self, name: str, head: Sequence[str], rows: Iterable[Sequence[str]], warnings: list[str]) -> Reply:
        """A download. Its byte order mark tells a spreadsheet that it is UTF-8.

        A program would take a warning's row for data, so there are such rows only if they are asked for.
        """
        headers = [
            ("Content-Type", "text/csv; charset=utf-8"),
            ("Content-Disposition", f'attachment; filename="{name}.csv"'),
        ]
        if warnings:
            headers.append(("RBAC-Warnings", json.dumps([each[:_LONGEST_WARNING] for each in warnings])))
        if self.text("warnings") == "rows":
            rows = [*rows, *([f"Warning: {each}", *[""] * (len(head) - 1)] for each in warnings)]
        return Reply(200, headers, f"{spreadsheet(head, rows)}\n".encode("utf-8-sig"))

    def tenant(self, named: str | None) -> str | None:
        """The tenant that a report is about. For the master, None is all."""
        if self.authority.sees_all:
            return named
        if named not in (None, self.subject.tenant):
            raise AdminError(403, "wrong_tenant", "That is for another tenant.")
        return self.subject.tenant

    @property
    def limit(self) -> int:
        return min(self.number("limit") or 50, _LARGEST_PAGE)

    def body(self) -> object:
        try:
            value = json.loads(self.raw_body.decode("utf-8-sig"), object_pairs_hook=_without_duplicates)
            json.dumps(value, allow_nan=False)  # refuses NaN and Infinity, which a browser could not read back
        except (ValueError, RecursionError):
            value = None
        if value is None or _is_deep(value, MAX_DEPTH // 2):
            raise AdminError(400, "invalid_body", "The body is not JSON, or is null, or is nested too deeply.")
        return value


def report_key(authority: Authority, what: str) -> Key:
    """The key on which the right to a report is checked. A tenant's administrators get their own tenant's report."""
    return Key("" if authority.sees_all else authority.own_key.tenant, what, "")


def is_number(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 18


def _without_duplicates(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Keys are trimmed as in a role file, so that what is checked is what is compiled."""
    value = {key.strip(): item for key, item in pairs}
    if len(value) < len(pairs):
        raise AdminError(422, "invalid_entry", "A key appears twice.", ["keep one, or write rules as a list"])
    return value


def _is_deep(value: object, levels: int) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return levels < 0 or any(_is_deep(item, levels - 1) for item in items)


def previewed(edit: Edit) -> Reply:
    return as_json(preview(edit) | {"users": fates(edit)})
