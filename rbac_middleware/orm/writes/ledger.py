"""The writes of one request in one transaction. A library calls this around its statements, and before it commits."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence

from .entries import Entry, expected_columns
from .judge import Judge
from .needs import Refused
from .request import RequestWrites
from .write import NOT_YET_KNOWN, Database, Key, Kind, Write, is_equal

log = logging.getLogger("rbac_middleware")


class Ledger:
    """`before` and `settle` raise AccessDenied for a refused write. The transaction is then lost."""

    def __init__(self, request: RequestWrites, database: Database) -> None:
        self._request, self._database = request, database
        self._judge = Judge(request, database)
        self._entries: dict[Write, Entry] = {}  # oldest first
        self._pending: dict[Key, Entry] = {}  # the last write of each row whose result is not judged yet
        self._watched: dict[Key, dict[str, object]] = {}  # with the columns in which a change is the request's
        self._calls = self._savepoints = 0
        self._last_judged = 0  # the latest call that judged a row as it was

    @property
    def has_pending(self) -> bool:
        return bool(self._pending)

    def has_locked(self, key: Key | None) -> bool:
        return any(entry.stored is not None and entry.write.key == key for entry in self._entries.values())

    def before(self, writes: Sequence[Write]) -> None:
        """Read and lock the rows, and judge them as they were. Give all the rows of a deletion in one call.

        A write may be given again before its statement, once more of its values are known.
        """
        self._guarding(lambda: self._before(writes))

    def after(self, writes: Sequence[Write]) -> None:
        """Their statements have run, and each insert has its `new_key`."""
        for write in writes:
            entry = self._entries.get(write)
            if entry is not None and not entry.has_run:
                entry.has_run = True
                self._follow(entry)
                if write.kind is Kind.INSERT and write.new_key is None:
                    self._guarding(lambda: self._decide(entry, lambda: self._judge.missing(entry)))  # noqa: B023

    def deletion_failed(self) -> None:
        """Its rows are still there, so their children can no longer go with them."""
        self._judge.deleting.clear()

    def settle(self) -> None:
        """Read back each row that has been written since the last call, and judge it as it is stored."""
        if self._pending:
            self._guarding(lambda: self._settle(list(self._pending), is_final=True))

    def watch(self, key: Key, columns: Iterable[str], *, lock: bool) -> None:
        """Read a row now and at each `settle`, so that a change to these columns is judged, whatever makes it."""
        if key not in self._watched:
            self._watched[key] = dict.fromkeys(columns, NOT_YET_KNOWN)
            self._guarding(lambda: self._watch(key, self._database.read([key], lock=lock).get(key)))

    def stop_watching(self, key: Key | None = None, column: str = "") -> None:
        """One column of a row, at once. With no key, every row, after the next `settle`."""
        self._watched.clear() if key is None else self._watched.get(key, {}).pop(column, None)

    def has_seen(self, key: Key | None) -> bool:
        """Whether what the request has done to this row is judged here."""
        return key in self._watched or key in self._judge.changed or key in self._request.created

    def unseen(self, write: Write, row: object) -> None:
        """Judge an insert that is known only by its result, `row`. Its neighbours as they were are unknown."""
        entry = Entry(write, None, None, None, self._calls, self._savepoints)

        def judge() -> None:
            if row is None:
                self._judge.missing(entry)
            else:
                self._judge.as_it_became(entry, row, self._judge.moment({entry: row}, ()))

        self._guarding(lambda: self._decide(entry, judge))

    def savepoint(self) -> int:
        """Call it as a savepoint begins. The result is for `roll_back_to`."""
        self._savepoints += 1
        return self._savepoints

    def roll_back_to(self, savepoint: int = 0) -> None:
        """Forget the writes that the database has undone. The default is all of them."""
        entries = list(self._entries.values())
        if not any(max(each.made_at, each.settled_at or 0) >= savepoint for each in entries):
            return
        self._entries = {entry.write: entry for entry in entries if entry.made_at < savepoint}
        self._pending.clear()
        self._judge.deleting.clear()
        for entry in entries:
            if entry.made_at >= savepoint and entry.write.new_key is not None:
                self._request.created.discard(entry.write.new_key)
        for entry in self._entries.values():
            if entry.settled_at is None or entry.settled_at >= savepoint:
                entry.settled_at = None
                if entry.has_run:
                    entry.key = entry.write.key and (self._database.key_of(entry.stored) or entry.write.key)
                    self._follow(entry)

    def committed(self) -> None:
        """The ledger is not used again."""
        if self._request.caller.is_lasting:  # or else a row would stay new for as long as the connection is open
            self._request.created.clear()

    def _guarding(self, work: Callable[[], None]) -> None:
        try:
            self._request.exemptions.find_keys(self._database)
            work()
        except BaseException as error:
            if self._request.caller.is_shadow and not self._request.judges_views and isinstance(error, Exception):
                log.exception("Shadow mode let a write through that could not be judged")
                self._pending.clear()
            else:
                self._database.roll_back(error)
                raise

    def _decide(self, entry: Entry, judge: Callable[[], None]) -> None:
        try:
            judge()
        except Refused as refused:
            guarded = self._request.guarded(entry.write.model)
            is_binding = not self._request.caller.is_shadow or bool(
                guarded and not refused.is_of_link and self._request.is_binding(guarded)
            )
            if error := self._request.caller.refusal(refused.question, refused.decision, is_binding):
                self._request.refused = self._request.refused or error
                raise error from None

    def _before(self, writes: Sequence[Write]) -> None:
        self._calls += 1
        new = [write for write in writes if write not in self._entries]
        keys = [write.key for write in new if write.key is not None and write.kind is not Kind.INSERT]
        is_locked = not self._request.caller.is_shadow or self._request.judges_views
        stored = self._database.read(keys, lock=is_locked) if keys else {}
        self._settle_early(new, stored)
        for write in new:
            self._enter(write, stored.get(write.key) if write.key else None)
        entries = [self._entries[write] for write in writes if write in self._entries]
        drafts = {entry: draft for entry in entries if (draft := self._judge.draft(entry))}
        rows = {entry: draft.row for entry, draft in drafts.items()}
        moment = self._judge.moment(rows, [entry.stored for entry in entries], list(drafts.values()))
        for entry in entries:
            if (refusal := self._request.owed_refusal) and self._judge.is_callers(entry):
                raise refusal
            entry.moments.append(moment)
            self._decide(entry, lambda: self._judge.as_it_was(entry, moment))  # noqa: B023
        for entry, draft in drafts.items():
            self._judge.rehearse(entry, draft, moment)

    def _enter(self, write: Write, stored: object) -> None:
        if write.kind is Kind.SAVE:
            write.kind = Kind.INSERT if stored is None else Kind.CHANGE
        key = None if stored is None else self._database.key_of(stored)
        earlier = self._pending.get(key) if key and write.kind is Kind.CHANGE else None
        entry = Entry(write, key, stored, earlier, self._calls, self._savepoints)
        if key is None and write.kind is not Kind.INSERT:
            entry.key = write.key
            self._decide(entry, lambda: self._judge.missing(entry))
            return
        self._entries[write] = entry
        if key is not None:
            self._last_judged = self._calls
            (self._judge.deleting if write.kind is Kind.DELETE else self._judge.changed).add(key)

    def _watch(self, key: Key, stored: object) -> None:
        earlier = self._pending.get(key)
        if stored is not None and not (earlier and earlier.story[0].stored is None):  # an insert is judged whole
            write = Write(Kind.CHANGE, stored.__class__, None, key)
            entry = Entry(write, key, stored, earlier, self._calls, self._savepoints, has_run=True, is_watch=True)
            entry.moments.append(self._judge.rehearse_any_change(entry))
            write.values = self._watched[key]
            self._entries[write] = self._pending[key] = entry

    def _follow(self, entry: Entry) -> None:
        """Note what a statement has left."""
        write, created, old = entry.write, self._request.created, entry.key
        key = None if write.kind is Kind.DELETE else write.new_key or old
        is_new = write.kind is Kind.INSERT or old in created
        if old is not None and old != key:
            self._judge.deleting.discard(old)
            self._request.exemptions.forget_key(old)
            created.discard(old)
            holder = self._pending.get(old)
            if holder is not None and (holder.is_watch or holder.order < entry.order):  # or another row has taken it
                del self._pending[old]
        if key is not None:
            entry.key, self._pending[key] = key, entry
            if is_new:
                created.add(key)
            else:
                created.discard(key)

    def _settle_early(self, writes: Sequence[Write], stored: Mapping[Key, object]) -> None:
        """Judge the results that these writes are about to hide.

        A state that may have vouched for another write must pass. Any other is done with if it passes, and if not is
        judged together with what follows, so that an app may insert a row and then fill it in.
        """
        if not self._pending:
            return
        must, may = [], list(self._pending) if any(map(_may_cascade, writes)) else []
        for write in writes:
            row = stored.get(write.key) if write.key else None
            key = None if row is None else self._database.key_of(row)
            if key is None or (entry := self._pending.get(key)) is None:
                continue
            is_passed = self._last_judged > entry.order
            if write.kind is Kind.DELETE or is_passed or self._moves(write, row):
                must.append(key)
            elif not entry.is_watch:
                may.append(key)
        self._settle(list(dict.fromkeys(must)), is_final=True)
        self._settle([key for key in dict.fromkeys(may) if key in self._pending], is_final=False)

    def _moves(self, write: Write, row: object) -> bool:
        """Whether it takes a row away from one that it links to."""
        shape = self._database.shape(row.__class__)
        keys = {name for attributes in shape.links.values() for name in attributes}
        return any(name in keys and getattr(row, name) is not None for name in expected_columns(write, row, shape))

    def _settle(self, keys: Sequence[Key], is_final: bool) -> None:
        """Unless it is final, a row that does not pass is left for later."""
        if not keys:
            return
        stored = self._database.read(keys, lock=False)
        results = {self._pending[key]: stored[key] for key in keys if key in stored}
        now = self._judge.moment(results, ())
        for key in keys:
            entry = self._pending[key]

            def judge(entry: Entry = entry) -> None:
                if entry in results:
                    self._judge.as_it_became(entry, results[entry], now)
                elif entry.is_watch:
                    self._judge.vanished(entry, now)
                else:
                    self._judge.missing(entry)

            with contextlib.suppress(Refused):
                self._decide(entry, judge) if is_final else judge()
                del self._pending[key]
                for each in entry.story:
                    each.settled_at = self._savepoints
                if key in self._watched:
                    self._watch(key, results.get(entry))


def _may_cascade(write: Write) -> bool:
    """Whether it gives up a key, so that the database may delete other rows or change their keys."""
    key = zip(write.key.attributes, write.key.values, strict=True) if write.key else ()
    return write.kind is Kind.DELETE or any(not is_equal(write.values.get(name, value), value) for name, value in key)
