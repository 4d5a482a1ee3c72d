"""Turns one flush into writes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm

from ..write import NOT_YET_KNOWN, Default, Key, Kind, Write, is_equal
from .internals import planned, stored_links
from .links import Link, changed_links
from .sessions import Transaction, Watched
from .shapes import (
    can_write_guarded,
    far_ends,
    guarded_on,
    is_judged,
    link_fields,
    link_keys,
    may_be_guarded,
    primary_key,
    shape_of,
)

State = Any  # SQLAlchemy's record of one object

_ORDER = Kind.DELETE, Kind.CHANGE, Kind.INSERT  # a row may take the key that another gives up


class Flush:
    """Changes and deletions are reported before any statement. An insert waits for its turn, when it has its keys."""

    def __init__(self, watched: Watched, unit: Any) -> None:
        self._watched, self._unit, self._session = watched, unit, unit.session
        self._writes: dict[State, Write] = {}
        self._reported: dict[State, Transaction] = {}
        self._running: set[State] = set()  # their statements have run, and the ledger has yet to hear of it
        self._links: list[tuple[Write, State]] = []  # many-to-many, to rows that have no key yet
        self._saved: dict[Any, list[State]] = defaultdict(list)  # by base mapper, until the turn of the first of them
        self._clears: dict[Any, dict[str, set[object]]] = defaultdict(lambda: defaultdict(set))  # by base mapper
        self._adopted: dict[State, list[tuple[Any, State]]] = defaultdict(list)  # each with a collection and its owner
        self._updates_late = False
        self._link_rows: dict[State, dict[str, object] | None] = {}  # what each was noted to set. None is a deletion

    def begin(self) -> None:
        states = [each for each in planned(self._unit) if can_write_guarded(each[0].mapper)]
        deleted = {state for state, is_deleted in states if is_deleted}
        accounted = self._accounted_for(deleted)
        relations = [each for mapper in {state.mapper for state, _ in states} for each in mapper.relationships]
        self._updates_late = any(each.post_update for each in relations)
        for state, is_deleted in states:
            if is_deleted:
                self._note_deletion(state, state in accounted, deleted)
            else:
                self._note_links(state, deleted, accounted)
                self._note_children(state)
                if is_judged(state.mapper):
                    self._saved[state.mapper.base_mapper].append(state)
        changed = [state for group in self._saved.values() for state in group if state.has_identity]
        due = [state for state in changed if may_be_guarded(state.mapper) and self._update(state)]
        self._report({*due, *(state for state in self._writes if state.has_identity)})
        self._link_rows = dict.fromkeys(accounted)
        self._note_link_rows({state: None for state in deleted if link_fields(state.mapper)})

    def before_save(self, state: State) -> None:
        """The ORM has copied keys into the row by now, and into all those that it saves together with it."""
        together = {state, *self._saved.pop(state.mapper.base_mapper, ())}
        self._report([each for each in together if may_be_guarded(each.mapper) and self._update(each)])
        self._note_link_rows({each: _values(each) for each in together if link_fields(each.mapper)})

    def before_delete(self, state: State) -> None:
        if link_fields(state.mapper):
            self._note_link_rows({state: None})
        elif state not in self._reported or self._writes[state].kind is not Kind.DELETE:
            self._writes[state] = Write(Kind.DELETE, state.class_, state.obj(), None)
            self._report([state])

    def after_save(self, state: State) -> None:
        if (write := self._writes.get(state)) is None or state not in self._reported:
            return
        if write.kind is Kind.CHANGE:  # a listener of the app's may have set one to SQL, and then it is expired
            columns = shape_of(state.class_).columns
            expired = (name for name in state.expired_attributes if name in columns and not columns[name].is_generated)
            write.values.update(dict.fromkeys(expired, NOT_YET_KNOWN))
        known = dict(zip(primary_key(state.mapper), state.identity or (), strict=False))
        identity = [state.dict.get(name, known.get(name)) for name in primary_key(state.mapper)]
        if write.kind is Kind.INSERT or tuple(identity) != state.identity:
            write.new_key = self._reported[state].stored.key(state.mapper, identity)
        self._running.add(state)

    def end(self) -> None:
        """All the statements have run, and the rows still have their history."""
        for state in self._running:
            write = self._writes[state]
            late = _changes(state).items()  # what listeners and `post_update` have set since
            write.values |= {name: value for name, value in late if name not in primary_key(state.mapper)}
        for write, other in self._links:
            if (key := self._writes[other].new_key) is not None:
                write.linked.append(key)
        in_order = sorted(self._reported, key=lambda state: _ORDER.index(self._writes[state].kind))
        for transaction, states in _grouped((self._reported[state], state) for state in in_order):
            transaction.ledger.after([self._writes[state] for state in states])

    def _write(self, state: State) -> Write:
        if state not in self._writes:
            kind = Kind.CHANGE if state.has_identity else Kind.INSERT
            clears = self._clears[state.mapper.base_mapper]
            self._writes[state] = Write(kind, state.class_, state.obj(), None, clears=clears)
        return self._writes[state]

    def _update(self, state: State) -> bool:
        """Bring a row's write up to date, and say whether the ledger must hear of it now."""
        values = _values(state)
        for relation, parent in self._adopted.get(state, ()):
            values.update(_copied_keys(relation, parent))
        may_change = self._updates_late or len(state.mapper.dispatch.before_update) > 1
        if not (values or may_change or state in self._writes) and state.has_identity:
            return False  # only a collection has changed, so the row need not be locked
        write, shape = self._write(state), shape_of(state.class_)
        keys = [*shape.links.values(), *(each.attributes for each in shape.references)]
        is_moved = any(not is_equal(values.get(name), write.values.get(name)) for key in keys for name in key)
        write.values = values
        return is_moved or state not in self._reported

    def _report(self, states: Iterable[State]) -> None:
        for transaction, group in _grouped((self._transaction(state), state) for state in states):
            for state in group:
                self._reported[state] = transaction
                self._writes[state].key = transaction.stored.key_of(state.obj())
            writes = [self._writes[state] for state in group]
            self._watched.check_locks(transaction, writes)
            transaction.ledger.before(writes)

    def _transaction(self, state: State) -> Transaction:
        session, mapper = self._session, state.mapper
        if session.connection_callable is not None:
            connection = session.connection_callable(mapper.base_mapper, state.obj())
        else:
            connection = self._unit.transaction.connection(mapper.base_mapper)
        return self._watched.transaction(session, connection, mapper)

    def _accounted_for(self, deleted: set[State]) -> set[State]:
        """Those whose deletion is judged or exempt, and those that go with one of them."""
        request = self._watched.request
        found = {state for state in deleted if request.accounts_for_deletion(state.class_, state.obj())}
        if found != deleted:
            every = (state for state, is_deleted in planned(self._unit) if is_deleted)
            roots = [state for state in every if request.accounts_for_deletion(state.class_, state.obj())]
            found.update(child for root in roots for _, _, child, _ in root.mapper.cascade_iterator("delete", root))
        return found

    def _note_deletion(self, state: State, is_accounted_for: bool, deleted: set[State]) -> None:
        """Unless it is accounted for, each key that it clears and each link that it removes is a change of a row."""
        if may_be_guarded(state.mapper) and state.has_identity:
            self._writes[state] = Write(Kind.DELETE, state.class_, state.obj(), None)
        for relation in (each for each in state.mapper.relationships if not each.viewonly):
            if is_accounted_for and relation.direction is orm.ONETOMANY and may_be_guarded(relation.mapper):
                for own, theirs in link_keys(relation):
                    self._clears[relation.mapper.base_mapper][theirs].add(_value(state, own))
            elif not is_accounted_for and relation.direction is orm.MANYTOMANY:
                for other in set(stored_links(self._unit, state, relation.key)) - deleted:
                    self._check_table_of_links(relation)
                    self._note_link(other, far_ends(relation, other.mapper), state, is_added=False)

    def _note_children(self, state: State) -> None:
        """The ORM gives a row the key of a collection that it has joined, but perhaps only after saving it."""
        for relation in state.mapper.relationships:
            if relation.direction is orm.ONETOMANY and relation.post_update and not relation.viewonly:
                for child in filter(None, map(_state_of, state.attrs[relation.key].history.added or ())):
                    self._adopted[child].append((relation, state))

    def _note_links(self, state: State, deleted: set[State], accounted: set[State]) -> None:
        """A many-to-many link is a field of each guarded end that has a name for it."""
        for relation in state.mapper.relationships:
            if relation.direction is not orm.MANYTOMANY or relation.viewonly:
                continue
            history = state.attrs[relation.key].history
            for rows, is_added in (history.added, True), (history.deleted, False):
                for other in filter(None, map(_state_of, rows or ())):
                    if other in (deleted if is_added else accounted) or not (other.has_identity or other.pending):
                        continue
                    self._check_table_of_links(relation)
                    self._note_link(state, [relation.key], other, is_added)
                    self._note_link(other, far_ends(relation, other.mapper), state, is_added)

    def _check_table_of_links(self, relation: Any) -> None:
        if through := guarded_on(relation.secondary):
            self._watched.request.check_bulk(f"A link in `{relation}`, which is a write", [through.class_])

    def _note_link(self, state: State, names: list[str], other: State, is_added: bool) -> None:
        if not (names and may_be_guarded(state.mapper)):
            return
        write = self._write(state)
        write.named.update(names)
        if is_added and may_be_guarded(other.mapper):
            if key := self._transaction(state).stored.key_of(other.obj()):
                write.linked.append(key)
            else:
                self._links.append((write, other))

    def _note_link_rows(self, rows: dict[State, dict[str, object] | None]) -> None:
        """Each has the columns that it sets, or None if it is deleted."""
        request, noted = self._watched.request, self._link_rows
        due = [
            state
            for state, values in rows.items()
            if not (state in noted and is_equal(noted[state], values))
            and not request.exemptions.of([state.class_], state.obj()).is_whole
        ]
        noted.update(rows)
        for transaction, states in _grouped((self._transaction(state), state) for state in due):
            links = list(changed_links(request, transaction.stored, {state: rows[state] for state in states}))
            owners = self._owners(transaction, links)
            for link in links:
                if link.owner in owners:
                    write = self._write(owners[link.owner])
                    write.named.add(link.field)
                    write.linked.extend(filter(None, [link.other]))
                elif link.is_added:  # the ledger refuses a row that is not there
                    transaction.ledger.before([Write(Kind.CHANGE, link.owner.model, None, link.owner)])
            known = {each for each in owners.values() if each.has_identity or each in self._reported}
            self._report([each for each in known if self._writes[each].kind is not Kind.DELETE])

    def _owners(self, transaction: Transaction, links: list[Link]) -> dict[Key, State]:
        """The row that has each link. It is the flush's own state if there is one, so that a row has one write."""
        keys = list(dict.fromkeys(link.owner for link in links))
        written = {write.new_key or write.key: state for state, write in self._writes.items()}
        owners: dict[Key, State] = {}
        for key, row in transaction.stored.read(keys, lock=False).items():
            loaded = self._session.identity_map.get(orm.util.identity_key(instance=row))
            state = sa.inspect(row if loaded is None else loaded)
            owners[key] = written.setdefault(transaction.stored.key_of(row), state)
            self._write(owners[key])  # now, since a state holds its row only weakly
        waiting = [state for group in self._saved.values() for state in group if not state.has_identity]
        return owners | {key: state for key in keys if key not in owners for state in waiting if _is_named(state, key)}


def _is_named(state: State, key: Key) -> bool:
    return issubclass(state.class_, key.model) and tuple(map(state.dict.get, key.attributes)) == key.values


def _grouped(pairs: Iterable[tuple[Transaction, State]]) -> Iterator[tuple[Transaction, list[State]]]:
    groups = defaultdict(list)
    for transaction, state in pairs:
        groups[transaction].append(state)
    return iter(groups.items())


def _values(state: State) -> dict[str, object]:
    return _changes(state) if state.has_identity else _initial_values(state)


def _changes(state: State) -> dict[str, object]:
    modified = shape_of(state.class_).columns.keys() - state.unmodified
    values = {name: _plain(state.dict.get(name)) for name in modified if state.attrs[name].history.has_changes()}
    if not state.has_identity:
        values = {name: value for name, value in values.items() if _is_given(state, name, value)}
    return values | dict(_assigned_keys(state))


def _initial_values(state: State) -> dict[str, object]:
    given = shape_of(state.class_).columns.keys() & state.dict.keys()
    values = {name: _plain(state.dict[name]) for name in given if _is_given(state, name, state.dict[name])}
    return values | dict(_assigned_keys(state))


def _is_given(state: State, name: str, value: object) -> bool:
    """An insert leaves None to the column's default, unless its type stores None, as JSON does."""
    if value is not None or not isinstance(shape_of(state.class_).columns[name].default, Default):
        return True
    return bool(state.mapper.attrs[name].columns[0].type.should_evaluate_none)


def _assigned_keys(state: State) -> Iterator[tuple[str, object]]:
    """The keys that the ORM will copy from the rows that were assigned to its links."""
    for name in shape_of(state.class_).links.keys() - state.unmodified:
        relation, history = state.mapper.relationships[name], state.attrs[name].history
        if history.has_changes() and not relation.viewonly:
            yield from _copied_keys(relation, _state_of(history.added[0] if history.added else None))


def _copied_keys(relation: Any, source: State | None) -> Iterator[tuple[str, object]]:
    for theirs, own in link_keys(relation):
        value = None if source is None else _value(source, theirs)
        yield own, NOT_YET_KNOWN if value is None and source is not None else _plain(value)


def _state_of(row: object) -> State | None:
    return None if row is None else sa.inspect(row)


def _value(state: State, name: str) -> object:
    """It makes no query for the primary key of a row that has expired."""
    if name not in state.dict and state.identity and name in (names := primary_key(state.mapper)):
        return state.identity[names.index(name)]
    return getattr(state.obj(), name)


def _plain(value: object) -> object:
    return NOT_YET_KNOWN if isinstance(value, sa.ClauseElement) or hasattr(value, "__clause_element__") else value
