"""The writes that the app has called its own doing."""

from collections.abc import Collection, Iterable

from .write import Database, Key, Names

WHOLE_ROW = None  # among exempt fields, it stands for every write of the row


class Exempt(set[str | None]):
    """The exempt fields of one row."""

    @property
    def is_whole(self) -> bool:
        return WHOLE_ROW in self

    def covers(self, field: Names) -> bool:
        return self.is_whole or not self.isdisjoint(field)


class Exemptions:
    """One request's. A row is known by its object until it has a key, and from then on by either."""

    def __init__(self) -> None:
        self._models: dict[type, Exempt] = {}
        self._objects: dict[int, tuple[object, Exempt]] = {}  # keeping the object stops its id's reuse
        self._keys: dict[Key, Exempt] = {}
        self._unkeyed: list[object] = []

    def __bool__(self) -> bool:
        return bool(self._models or self._objects)

    def add(self, row_or_model: object, fields: Collection[str]) -> None:
        if isinstance(row_or_model, type):
            exempt = self._models.setdefault(row_or_model, Exempt())
        else:
            _, exempt = self._objects.setdefault(id(row_or_model), (row_or_model, Exempt()))
            self._unkeyed.append(row_or_model)
        exempt.update(fields or [WHOLE_ROW])

    def find_keys(self, database: Database) -> None:
        """Note the key of each exempt row that has one in this database by now."""
        rows, self._unkeyed = self._unkeyed, []
        for row in rows:
            if (key := database.key_of(row)) is None:
                self._unkeyed.append(row)
            else:
                self._keys.setdefault(key, Exempt()).update(self._objects[id(row)][1])

    def forget_key(self, key: Key) -> None:
        """Its row has gone, and another may take the key."""
        self._keys.pop(key, None)

    def of(self, models: Iterable[type], row: object = None, key: Key | None = None) -> Exempt:
        """What is exempt of a row that is of these classes. With no row or key, of every such row."""
        found = Exempt(self._keys.get(key, ()) if key else ())
        if id(row) in self._objects:
            found |= self._objects[id(row)][1]
        for model in models:
            found.update(*(fields for exempt, fields in self._models.items() if issubclass(model, exempt)))
        return found
