"""Who can do something, and by which rules.

Most people cannot, and most of those who can have the same roles. So the engine is asked once for each set of relevant
roles, and not at all if none of those roles allows the action on the target.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from ...policy.actions import READ
from ...policy.clock import spelled
from ...policy.engine import Engine, field_list
from ...policy.model import NO_TENANT, Holdings, Model, Role, Tenant
from ...policy.roles import holdings_of
from ...policy.rules import WHOLE, Rule, Rulebook, answer_of
from ...policy.rules.patterns import SUBJECT
from ...policy.subject import Subject
from ...policy.targets import split
from .ability import STRANGER, Ability, Inquiry, Proof, RequestSet
from .people import EMPTY_SIGN_IN, Lineage, Person, SignIn, TenantPeople, sign_in_as_data, sign_in_in_words

COLUMNS = ("tenant", "kind", "name", "signed in with", "can", "role", "rule", "source")

_BARE_SUBJECT = Subject(STRANGER)


class AllowingRule(NamedTuple):
    """A rule that allows the request, and the role that it belongs to."""

    role: str
    through: str | None  # the held role that inherits it
    capability: str | None
    rule: Rule


class Finding(NamedTuple):
    person: Person
    sign_in: SignIn  # what a user must sign in with, if its entry is not enough
    ability: Ability
    grounds: Sequence[AllowingRule]

    def as_data(self) -> dict[str, object]:
        ability = self.ability
        return {
            **self.person._asdict(),
            "signed_in_with": sign_in_as_data(self.sign_in),
            "can": str(ability),
            "sure": ability.is_sure,
            "depends": list(ability.depends),
            "conditions": list(ability.conditions),
            "scopes": list(ability.scopes),
            "from": ability.since and spelled(ability.since),
            "until": ability.until and spelled(ability.until),
            "grounds": [
                {**each._asdict(), "rule": str(each.rule), "source": str(each.rule.source)} for each in self.grounds
            ],
        }


def rows_of(finding: Mapping[str, Any]) -> Iterator[list[str]]:
    """A finding's data under `COLUMNS`, a row for each rule."""
    start = [
        finding["tenant"],
        finding["kind"],
        finding["name"],
        sign_in_in_words(finding["signed_in_with"]),
        finding["can"],
    ]
    for each in finding["grounds"]:
        chain = filter(None, (each["through"], each["role"], each["capability"] and f"capability {each['capability']}"))
        yield [*start, " > ".join(chain), each["rule"], each["source"]]
    if not finding["grounds"]:
        yield [*start, "", "", ""]


class _Relevance(NamedTuple):
    """Whether some rules may affect the answer at all, and whether they may allow the request."""

    matters: bool
    allows: bool


class WhoCan:
    def __init__(self, model: Model, request_sets: Sequence[RequestSet], at: datetime) -> None:
        self._model, self._request_sets, self._at = model, request_sets, at
        self._engine = Engine(model)  # an engine of its own, so that a review does not fill the guard's cache
        # A rule with `{subject}` may have a role tried under a real user's id. That user's entry must not count.
        tenants = {name: replace(home, users={}) for name, home in model.tenants.items()}
        unlisted = model.unlisted and replace(model.unlisted, users={})
        self._without_users = Engine(replace(model, tenants=tenants, unlisted=unlisted))
        self._lineage = Lineage(model)
        self._targeted = [
            (model.actions.bits[request_set.action], request_set.targets)
            for request_set in request_sets
            if request_set.action
        ]
        self._is_personal = any(
            SUBJECT in rule.pattern.segments and any(targets.may_meet(rule.pattern) for _, targets in self._targeted)
            for _, rule in model.every_rule()
        )
        self._segments = {each for _, targets in self._targeted for each in targets.segments}
        self._is_pattern = any(targets.open_ended for _, targets in self._targeted) or not all(
            isinstance(each, str) for each in self._segments
        )
        self._of_book, self._of_role = cache(self._book_relevance), cache(self._role_relevance)
        self._known: dict[object, tuple[Ability, Sequence[AllowingRule]] | None] = {}

    @property
    def inquiries(self) -> int:
        """How many it has made, as a measure of its work."""
        return len(self._known)

    def findings(self, place: TenantPeople, person: Person) -> list[Finding]:
        """A user has one finding for its entry, and one for each sign-in that gives it a different answer."""
        found: list[Finding] = []
        for sign_in in place.ways_in(self._model, person):
            answer = self._answer(place, person, sign_in)
            if answer and not any((each.ability[1:], each.grounds) == (answer[0][1:], answer[1]) for each in found):
                found.append(Finding(person, sign_in, *answer))
        return found

    def _answer(
        self, place: TenantPeople, person: Person, sign_in: SignIn
    ) -> tuple[Ability, Sequence[AllowingRule]] | None:
        if person.kind == "role":
            sign_in = (person.name,), ()
        elif person.kind == "group":
            sign_in = (), (person.name,)
        key = person if person.kind == "visitors" else self._answer_key(place, person, sign_in)
        if key is None:
            return None
        if key not in self._known:
            engine = self._engine if person.kind == "user" else self._without_users
            who = place.who_is(person)._replace(roles=sign_in[0], groups=sign_in[1])
            ability = Inquiry(engine, who, self._at).ability(self._request_sets)
            self._known[key] = ability and (ability, self._grounds(engine, ability))
        return self._known[key]

    def _answer_key(self, place: TenantPeople, person: Person, sign_in: SignIn) -> object:
        """A key that is equal for all who must get the same answer. None if the answer is certainly no."""
        model, home, is_user = self._model, place.home, person.kind == "user"
        user = home.users.get(person.name) if is_user else None
        if user and not user.enabled and self._request_sets:
            return None
        subject = _BARE_SUBJECT if sign_in is EMPTY_SIGN_IN else Subject(STRANGER, *sign_in)
        holdings = holdings_of(model, home, user.holdings_at(self._at) if user else (), subject)
        if len(self._targeted) == len(self._request_sets) > 0:  # to `@authenticated`, every role matters
            holdings = [each for each in holdings if self._of_role(home, each.name).matters]
            if not any(self._of_role(home, each.name).allows for each in holdings):
                return None
        id = None
        if is_user and self._is_personal:
            id = person.name if self._is_pattern or person.name in self._segments else STRANGER
        entry = user and (user.filter, user.ends and (user.holdings, user.ends, sign_in))
        return place.tenant, frozenset(holdings), entry, id

    def _role_relevance(self, home: Tenant, name: str) -> _Relevance:
        roles = self._lineage.of(home, name)
        books = [role.rulebook for role in roles]
        books += (self._model.capabilities[each.name].rulebook for role in roles for each in role.capabilities)
        found = [*map(self._of_book, books)]
        matters = any(each.matters for each in found) or not all(role.enabled for role in roles)
        return _Relevance(matters, any(each.allows for each in found))

    def _book_relevance(self, book: Rulebook) -> _Relevance:
        met = [(bit, rule) for bit, targets in self._targeted for rule in book.rules if targets.may_meet(rule.pattern)]
        read = READ if self._model.write_needs_read else 0
        matters = any(rule.is_override or (rule.allow | rule.deny) & (bit | read) for bit, rule in met)
        return _Relevance(matters, any(rule.allow & bit for bit, rule in met))

    def _grounds(self, engine: Engine, ability: Ability) -> list[AllowingRule]:
        found = {
            (each.role, each.capability, each.rule): each
            for proof in ability.proofs
            for each in self._rules_behind(engine, proof)
        }
        return sorted(found.values(), key=lambda each: (each.role, each.capability or "", each.rule.order))

    def _rules_behind(self, engine: Engine, proof: Proof) -> Iterator[AllowingRule]:
        """The first rule, in each role and capability, that allows the proof's request."""
        request_set, subject, trial, when = proof
        standing = engine.standing(subject, trial.ip, trial.at)
        if request_set.action is None or standing.refusal_in(request_set.tenant) is not None:
            return
        home, collected = standing.tenant or NO_TENANT, standing.roles
        bit, path = self._model.actions.bits[request_set.action], split(trial.sample.target) or ()
        role_set = collected.role_set(split(trial.scope or "") or (), standing.refusing)
        best = role_set.tree.find(path, subject).ruling.override_rank
        truths = {condition: not negated for condition, negated in when}
        field = WHOLE if trial.fields is None else field_list(trial.fields)[0]
        capabilities = {each.key: each.rulebook for each in role_set.capabilities}
        for role in role_set.roles:
            books: dict[str | None, Rulebook] = {None: role.rulebook}
            books |= {each.name: capabilities[each.name] for each in role.capabilities if each.name in capabilities}
            for capability, book in books.items():
                if not self._of_book(book).allows:
                    continue
                answer = answer_of(book, path, subject).given(truths).about(field)
                if best:
                    rules = answer.overrides if answer.rank == best else ()
                else:
                    rules = tuple(each for each in answer.rules if answer.allow & bit and not each.when)
                for rule in rules:
                    if rule.allow & bit and not rule.only_denies(field):
                        through = self._through(home, collected.holdings, role)
                        yield AllowingRule(role.key, through, capability, rule)
                        break

    def _through(self, home: Tenant, holdings: Holdings, role: Role) -> str | None:
        names = sorted(each.name for each in holdings if self._lineage.brings(home, each.name, role.key))
        return None if role.key in names else names[0]
