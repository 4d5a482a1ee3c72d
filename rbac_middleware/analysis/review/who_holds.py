"""Who holds a role, and through what."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from ...policy.clock import spelled
from ...policy.model import Holding, Model
from ...policy.roles import holdings_of
from ...policy.subject import Subject
from .ability import STRANGER
from .people import EMPTY_SIGN_IN, Lineage, Person, SignIn, TenantPeople, sign_in_as_data


class Held(NamedTuple):
    person: Person
    sign_in: SignIn
    holding: Holding  # of the role itself, or of one that inherits it
    until: datetime | None = None

    def as_data(self) -> dict[str, object]:
        return {
            **self.person._asdict(),
            "signed_in_with": sign_in_as_data(self.sign_in),
            "holding": str(self.holding),
            "until": self.until and spelled(self.until),
        }


class WhoHolds:
    """Finds the holders of one role.

    A default role is listed once, under `anyone`. A disabled user is listed. A holding that has ended is not.
    """

    def __init__(self, model: Model, role: str, at: datetime) -> None:
        self._model, self._role, self._at = model, role, at
        self._lineage = Lineage(model)

    def findings(self, place: TenantPeople, person: Person) -> list[Held]:
        found = dict.fromkeys(self._all(place, person))
        return [each for each in found if self._lineage.brings(place.home, each.holding.name, self._role)]

    def _all(self, place: TenantPeople, person: Person) -> Iterator[Held]:
        model, home, name = self._model, place.home, person.name
        if person.kind == "user":
            terms = home.users[name].terms() if name in home.users else ()
            yield from (Held(person, EMPTY_SIGN_IN, each, end) for each, end in terms if end is None or self._at < end)
            for sign_in in filter(any, place.ways_in(model, person)):
                holdings = holdings_of(model, home, (), Subject(STRANGER, *sign_in))
                yield from (Held(person, sign_in, each) for each in holdings if each not in model.default_roles)
            return
        if person.kind == "role":
            written = (home.roles.get(name) or model.roles[name]).inherits
        elif person.kind == "group":
            written = model.groups.get(name, ()) + home.groups.get(name, ())
        else:
            written = model.default_roles if person.kind == "anyone" else model.anonymous_roles
        yield from (Held(person, EMPTY_SIGN_IN, each) for each in written)
