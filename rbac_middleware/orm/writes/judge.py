"""What each kind of write needs, before its statement and once its result is stored."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from ...policy.conditions import ObjectReader, Unknown
from ..libraries import guarded_model
from ..model_reader import ModelReader
from ..models import GuardedModel
from ..pages import PageReader
from ..questions import RowQuestion
from .entries import Entry, expected_columns, expected_values, fields_of, written_columns
from .exemptions import Exempt
from .needs import Refused, demand, rehearse, unreadable
from .past import Draft, Moment, Past
from .request import RequestWrites
from .write import Database, Key, Kind, Names, Reference, may_be_same

_ANY_SEGMENT = "0"  # stands in a draft's target for a key that is yet to be generated


class _ViewsReader(ModelReader):
    """Reads each row with the settings of the view that has its model, if one does."""

    def __init__(self, inner: PageReader, views: Sequence[GuardedModel]) -> None:
        super().__init__(inner)
        self._views = [(each, ModelReader(inner, each)) for each in views]

    def attribute(self, obj: object, name: str) -> object:
        reader = next((reader for own, reader in self._views if own.covers(obj)), None)
        return super().attribute(obj, name) if reader is None else reader.attribute(obj, name)


class Judge:
    """For one transaction. Its methods raise `needs.Refused`."""

    def __init__(self, request: RequestWrites, database: Database) -> None:
        self._request, self._caller, self._database = request, request.caller, database
        self.deleting: set[Key] = set()  # the rows that the statements under way delete
        self.changed: set[Key] = set()

    # Reading.

    def draft(self, entry: Entry) -> Draft | None:
        """None for a write that leaves no row with links."""
        write, shape = entry.write, self._database.shape(entry.write.model)
        guarded = self._request.guarded(write.model)
        if guarded is None or write.kind is Kind.DELETE:
            return None
        values = dict(expected_values(write, entry.stored, shape))
        row = self._database.draft(write.model, values)
        known = {} if entry.stored is None else values.copy()  # the app may yet fill in a new row
        for name in guarded.names:
            value = values.get(name, getattr(entry.stored, name, None))
            known[name] = _ANY_SEGMENT if value is None else value
        return Draft(row, known, entry.stored)

    def moment(self, rows: Mapping[Entry, object], others: Sequence[object], drafts: Sequence[Draft] = ()) -> Moment:
        """A reader for these drafts or results, and for other rows, that reads for all of them together."""
        keys = [key for entry, row in rows.items() for key in self._linked_keys(entry.story, row)]
        linked = self._database.read(list(dict.fromkeys(keys)), lock=False) if keys else {}
        live = _ViewsReader(PageReader([*rows.values(), *others, *linked.values()]), self._request.views)
        return Moment(self._database, live, {key: linked.get(key) for key in keys}, drafts)

    # Before the statement.

    def as_it_was(self, entry: Entry, moment: Moment) -> None:
        write, first = entry.write, entry.story[0]
        if write.kind is Kind.DELETE:
            self._deletion(entry, moment)
        elif first.stored is not None:
            shape = self._database.shape(first.stored.__class__)
            columns = expected_columns(write, first.stored, shape)
            try:
                self._change(entry, fields_of(columns, [entry], shape), moment)
            except Refused:
                sure = [name for name in columns if not may_be_same(write.values[name], getattr(first.stored, name))]
                if sure == columns:
                    raise
                # The others are left to the result. Even if that leaves no field, the row itself must allow `update`.
                self._update(entry, self._not_exempt(entry, fields_of(sure, [entry], shape)), moment)

    def rehearse(self, entry: Entry, draft: Draft, moment: Moment) -> None:
        """Read what judging the result will need to know of the row's neighbours."""
        guarded, shape = self._request.guarded(entry.write.model), self._database.shape(entry.write.model)
        is_insert = entry.stored is None
        columns = list(shape.columns) if is_insert else expected_columns(entry.write, entry.stored, shape)
        fields = self._not_exempt(entry, fields_of(columns, [entry], shape))
        if guarded is not None and (fields or entry.write.linked) and not self.exempt(entry).is_whole:
            action = "create" if self._is_new(entry) else "update"
            rehearse(self._caller, self._questions(guarded, action, draft.row, moment), _own(guarded, fields))
            for linked in self._linked(entry, draft.row, columns, moment):
                rehearse(self._caller, self._to_read(guarded, linked, moment), None)

    def rehearse_any_change(self, entry: Entry) -> Moment:
        """Read what judging a watched row will need, whichever of its fields come to change."""
        guarded, draft = self._request.guarded(entry.stored.__class__), self.draft(entry)
        if guarded is None or draft is None:
            return self.moment({}, ())
        draft = draft._replace(known={name: draft.known[name] for name in guarded.names})
        moment = self.moment({entry: draft.row}, [entry.stored], [draft])
        fields = [column.names for column in self._database.shape(entry.write.model).columns.values()]
        action = "create" if self._is_new(entry) else "update"
        for row in entry.stored, draft.row:
            rehearse(self._caller, self._questions(guarded, action, row, moment), _own(guarded, fields))
        return moment

    def _deletion(self, entry: Entry, moment: Moment | Past) -> None:
        guarded = self._request.guarded(entry.stored.__class__)
        if guarded is None or self.exempt(entry).is_whole:
            return
        if guarded.is_field:
            parent = self._database.key_of(self._parent(guarded, entry.stored, moment))
            if parent in self.deleting or (self._is_new(entry) and parent in self._request.created):
                return
        if not self._is_exempt_field(guarded, entry.stored, moment):
            demand(self._caller, self._questions(guarded, "delete", entry.stored, moment), None)

    def _change(self, entry: Entry, fields: Sequence[Names], now: Moment) -> None:
        """`update` on the row as it was before the first write of its story, for the fields not yet judged there."""
        if fields := [field for field in self._not_exempt(entry, fields) if field not in entry.story[0].judged]:
            self._update(entry, fields, now)

    def _update(self, entry: Entry, fields: Sequence[Names], now: Moment) -> None:
        first = entry.story[0]
        guarded = self._request.guarded(first.stored.__class__)
        if guarded is None or self._is_new(entry):
            return
        reader = self._past(first.stored, first.moments, now) if first.has_run else now
        if not self._is_exempt_field(guarded, first.stored, reader):
            demand(self._caller, self._questions(guarded, "update", first.stored, reader), _own(guarded, fields))
        first.judged.update(fields)

    # The result.

    def as_it_became(self, entry: Entry, result: object, now: Moment) -> None:
        story, shape = entry.story, self._database.shape(result.__class__)
        columns = written_columns(story, result, shape)
        fields = self._not_exempt(entry, fields_of(columns, story, shape))
        is_insert = story[0].write.kind is Kind.INSERT
        if not is_insert:
            self._change(entry, fields, now)
        guarded = self._request.guarded(result.__class__)
        if guarded is None or self.exempt(entry).is_whole or not (fields or is_insert):
            return
        action = "create" if self._is_new(entry) else "update"
        parent = self._parent(guarded, result, now) if guarded.is_field else None
        is_part = action == "create" and self._database.key_of(parent) in self._request.created
        is_exempt = self._is_exempt_field(guarded, result, now)
        if is_part and not is_exempt:
            self._part_of_creation(guarded, parent, now)
        settled = guarded.link if is_part or is_exempt else None
        readers: list[Moment | Past] = [now, self._past(result, [m for each in story for m in each.moments], now)]
        own = None
        new: set[int] = set()  # the places of the linked rows that the request has inserted, which have no past
        for reader in readers:
            if settled is None:
                own, *parents = self._questions(guarded, action, result, reader)
                owed = [(name,) for name in self._caller.deferred_fields(guarded, own)] if is_insert else []
                demand(self._caller, [own, *parents], _own(guarded, [*fields, *owed]))
            for place, linked in enumerate(self._linked(entry, result, columns, reader, but=settled)):
                if place not in new and (to_read := list(self._to_read(guarded, linked, reader))):
                    self._demand_of_link(to_read)
                if self._database.key_of(linked) in self._request.created:
                    new.add(place)
        if is_insert and own is not None:
            self._caller.inserted(guarded, own)

    def _demand_of_link(self, questions: Sequence[RowQuestion]) -> None:
        try:
            demand(self._caller, questions, None)
        except Refused as refused:
            refused.is_of_link = True
            raise

    def vanished(self, entry: Entry, now: Moment) -> None:
        """A watched row is gone, and nobody has reported its deletion."""
        self._deletion(entry, self._past(entry.stored, entry.moments, now))

    def missing(self, entry: Entry) -> None:
        """A row that cannot be read is refused."""
        if (guarded := self._request.guarded(entry.write.model)) and not self.exempt(entry).is_whole:
            facts = self._caller.facts("update", None, ObjectReader())
            why = f"a row of {entry.write.model.__name__} that the request writes cannot be read from the database"
            demand(self._caller, [unreadable(guarded, "update", facts, why)], None)

    def _part_of_creation(self, child: GuardedModel, parent: object, now: Moment) -> None:
        """A new child of a new parent is one more field of that parent's insert."""
        guarded = self._request.guarded(parent.__class__)
        exempt = self._request.exemptions.of([parent.__class__], None, self._database.key_of(parent))
        if guarded is not None and not guarded.is_field and not exempt.is_whole:
            names = child.fields_in(guarded)
            fields = None if names is None else [(each,) for each in names]
            demand(self._caller, self._questions(guarded, "create", parent, now), fields)

    # Linked rows.

    def _linked_keys(self, story: Sequence[Entry], row: object) -> Iterator[Key]:
        if self._request.is_checked:
            yield from (key for entry in story for key in entry.write.linked)
            given = {name for entry in story for name in entry.write.values}
            for reference in self._database.shape(row.__class__).references:
                is_wanted = reference.link is None and not given.isdisjoint(reference.attributes)
                if is_wanted and (key := self._named(reference, row)):
                    yield key

    def _named(self, reference: Reference, row: object) -> Key | None:
        values = _values(reference, row)
        return None if values is None else self._database.key_named(reference, values)

    def _linked(
        self, entry: Entry, row: object, columns: Collection[str], reader: Moment | Past, but: str | None = None
    ) -> Iterator[object]:
        """The rows that the write has newly linked to, each of which needs `read`. None for one that is not there."""
        if not self._request.is_checked:
            return
        shape, exempt = self._database.shape(row.__class__), self.exempt(entry)
        for each in entry.story:
            if not all(exempt.covers((name,)) for name in each.write.named) or not each.write.named:
                yield from map(reader.row, each.write.linked)
        for reference in shape.references:
            written = [name for name in reference.attributes if name in columns]
            if all(exempt.covers(shape.columns[name].names) for name in written) or _values(reference, row) is None:
                continue
            if reference.link is None:
                yield from map(reader.row, filter(None, [self._named(reference, row)]))
            elif reference.link != but:
                yield reader.link(self._caller.facts("read", row, reader), reference.link)

    def _to_read(self, source: GuardedModel, row: object, reader: ObjectReader) -> Iterator[RowQuestion]:
        facts = self._caller.facts("read", row, reader)
        if row is None or isinstance(row, Unknown):
            yield unreadable(source, "read", facts, row or "a key that the request writes names no row")
        elif guarded := self._request.guarded(row.__class__):
            questions = self._caller.questions(guarded, "read", facts, guarded in self._request.views)
            own = next(questions)
            yield own if guarded.is_field else own._replace(fields=())
            yield from questions

    def _parent(self, guarded: GuardedModel, row: object, reader: ObjectReader) -> object:
        return reader.link(self._caller.facts("read", row, reader), guarded.link or "")

    # Exemptions.

    def exempt(self, entry: Entry) -> Exempt:
        exempt = Exempt()
        if exemptions := self._request.exemptions:
            for each in entry.story:
                exempt |= exemptions.of({each.write.model, each.stored.__class__}, each.write.row, each.key)
        return exempt

    def is_callers(self, entry: Entry) -> bool:
        """Whether a write is of a guarded row, and is not the app's own doing."""
        model = entry.write.model if entry.stored is None else entry.stored.__class__
        if self._request.guarded(model) is None or self.exempt(entry).is_whole:
            return False
        shape = self._database.shape(model)
        fields = fields_of(expected_columns(entry.write, entry.stored, shape), [entry], shape)
        return entry.write.kind is not Kind.CHANGE or bool(self._not_exempt(entry, fields))

    def _not_exempt(self, entry: Entry, fields: Sequence[Names]) -> list[Names]:
        exempt = self.exempt(entry)
        return [field for field in fields if not exempt.covers(field)]

    def _is_exempt_field(self, guarded: GuardedModel, row: object, reader: ObjectReader) -> bool:
        """Whether the row is in a field of its parent that the app has exempted by name."""
        if not (guarded.is_field and self._request.exemptions):
            return False
        parent = self._parent(guarded, row, reader)
        names = (its := guarded_model(parent)) and guarded.fields_in(its)
        exempt = self._request.exemptions.of([parent.__class__], None, self._database.key_of(parent))
        return bool(names) and exempt.issuperset(names or ())

    # Helpers.

    def _is_new(self, entry: Entry) -> bool:
        return entry.stored is None or entry.key in self._request.created

    def _questions(
        self, guarded: GuardedModel, action: str, row: object, reader: ObjectReader
    ) -> Iterator[RowQuestion]:
        facts = self._caller.facts(action, row, reader)
        return self._caller.questions(guarded, action, facts, guarded in self._request.views)

    def _past(self, own: object, moments: Sequence[Moment], now: Moment) -> Past:
        return Past(own, moments, now, self.changed, self._request.created)


def _own(guarded: GuardedModel, fields: Sequence[Names]) -> Sequence[Names] | None:
    """A row that is a field of its parent has none that the policy names."""
    return None if guarded.is_field else fields


def _values(reference: Reference, row: object) -> tuple[object, ...] | None:
    values = tuple([getattr(row, name, None) for name in reference.attributes])
    return None if any(value is None for value in values) else values
