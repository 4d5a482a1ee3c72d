"""Whether someone can do something, and what that depends on. The engine itself decides each request tried."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice, product
from typing import NamedTuple

from ...policy.addresses import to_text
from ...policy.attributes import NO_ATTRIBUTES, Attributes
from ...policy.clock import spelled
from ...policy.conditions import Condition, Facts, Term, When
from ...policy.decision import ABOVE_CEILING, ADDRESS_REFUSED, DENIED_BY_RULE, NO_GRANT, NO_ROLES
from ...policy.engine import Engine
from ...policy.subject import VISITOR, Subject
from ..kinds.holders import Holder, Judge, Who, situations
from ..kinds.regions import Region, TargetMap, field_kinds
from ..kinds.segments import TooIntricate
from ..kinds.steps import spend
from .reach import Targets
from .samples import Fields, SampleTarget, fields_for, regions_of, sample_of

STRANGER = "/"  # an id that no segment equals

_MOST_REGIONS = 5000
_MOST_GUESSES = 2000  # about the conditions of one request
_MOST_NAMED = 3
_OPEN_TO_OBJECTS = (NO_GRANT, DENIED_BY_RULE, ADDRESS_REFUSED, ABOVE_CEILING)
_DEPENDS = ("target", "field", "scope", "address", "time")  # a name for each part of a `TrialRequest`

Outcome = frozenset[When]  # the request is allowed if one of these holds
_ALWAYS: Outcome = frozenset([()])


class RequestSet(NamedTuple):
    """All the requests for one action on some targets. With no `action`, being signed in is enough."""

    action: str | None
    targets: Targets = Targets(())
    tenant: str | None = None
    scope: str | None = None
    any_scope: bool = True  # if so, `scope` is not used
    fields: Fields = None
    any_fields: bool = True  # if so, each kind of field is tried
    with_object: bool = True
    bars_visitors: bool = False  # a route that states a tenant refuses visitors, even with `tenant: own`


class TrialRequest(NamedTuple):
    """One request to put to the engine."""

    sample: SampleTarget
    fields: Fields
    scope: str | None
    ip: str | None
    at: datetime


class Proof(NamedTuple):
    """A request that the engine allows."""

    request_set: RequestSet
    subject: Subject
    trial: TrialRequest
    when: When


class Ability(NamedTuple):
    """What someone can do. If `is_sure` is false, no allowed request was found, but one may exist."""

    proofs: Sequence[Proof] = ()
    depends: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()  # if there are any, one of them must hold
    scopes: tuple[str, ...] = ()  # if there are any, the request must be in one of them
    since: datetime | None = None
    until: datetime | None = None
    is_sure: bool = True

    def __str__(self) -> str:
        if not self.is_sure:
            return "perhaps"
        said = {
            "object": self.conditions and "if " + ", or if ".join(self.conditions),
            "scope": self.scopes and "in " + " or ".join(self.scopes),
            "time": " ".join(
                f"{word} {spelled(at)}" for word, at in (("from", self.since), ("until", self.until)) if at
            ),
        }
        parts = [text for text in said.values() if text]
        if rest := [f"the {name}" for name in self.depends if not said.get(name)]:
            parts.append("depends on " + " and ".join(rest))
        return "; ".join(parts) or "yes"


class Inquiry:
    """Asks the engine what one `Who` can do, from the instant `at` on."""

    def __init__(
        self,
        engine: Engine,
        who: Who,
        at: datetime,
        subject: Subject | None = None,
        context: Attributes = NO_ATTRIBUTES,
    ) -> None:
        """Give `subject` if all its attributes are known. Without it, it may have any.

        A name that `context` lacks may have any value.
        """
        self._context = context
        self._engine, self._who, self._known = engine, who, VISITOR if who.visitor else subject
        present = Holder(engine, who, at=at)
        self._times = [at, *sorted(present.ends)]
        holders = [present.frozen(each) for each in self._times]
        found = list(situations(holders))
        self._scopes = list(dict.fromkeys("/".join(each.scope) or None for each in found))
        self.addresses = list(dict.fromkeys(None if each.address is None else to_text(each.address) for each in found))
        self.target_map = TargetMap()
        for holder, situation in product(holders, found):
            Judge(holder.view(situation), self.target_map)  # this adds their rulebooks to the map
        self._gave_up = False

    def ability(self, request_sets: Sequence[RequestSet]) -> Ability | None:
        """Whether it can pass all of `request_sets` from one address at one time. None if it cannot."""
        if self._who.visitor and any(request_set.bars_visitors for request_set in request_sets):
            return None
        tables, doubts = [], []
        for request_set in request_sets:
            self._gave_up = False
            tables.append(self._table(request_set, self._samples(request_set)))
            doubts.append(self._gave_up)
        return self._summary(request_sets, tables, doubts)

    def ability_at(self, request_set: RequestSet, sample: SampleTarget) -> Ability | None:
        """Like `ability`, for one target and the fields that `request_set` names."""
        self._gave_up = False
        table = self._table(request_set, [(sample, request_set.fields)])
        return self._summary([request_set], [table], [self._gave_up])

    def _samples(self, request_set: RequestSet) -> Iterator[tuple[SampleTarget, Fields]]:
        if request_set.action is None:
            yield SampleTarget(""), None
            return
        try:
            regions = regions_of(self.target_map, request_set.targets)
            for region in islice(regions, _MOST_REGIONS):
                sample = sample_of(region)
                if sample is None:
                    self._gave_up |= self._may_allow(request_set.action, region)
                    continue
                kinds = [kind for kind, _ in field_kinds(region.answers())] if request_set.any_fields else []
                named = [fields for kind in kinds for fields in fields_for(kind)]
                self._gave_up |= len(named) < len(kinds) and self._may_allow(request_set.action, region)
                yield from ((sample, fields) for fields in named or [request_set.fields])
            self._gave_up |= next(regions, None) is not None
        except TooIntricate:
            self._gave_up = True

    def _may_allow(self, action: str, region: Region) -> bool:
        bit, subject = self._engine.model.actions.bits[action], self._subject(SampleTarget(""))
        return any(rule.allow & bit for answer in region.answers().values() for rule in answer.candidates()) and any(
            self._engine.could(subject, action, region.path[0].literal, ip, None, at)
            for ip, at in product(self.addresses, self._times)
        )

    def _subject(self, sample: SampleTarget) -> Subject:
        who, listed = self._who, self._engine.model.tenants
        tenant = sample.tenant if sample.tenant and sample.tenant not in listed else who.tenant
        return self._known or Subject(who.id or sample.id or STRANGER, who.roles, who.groups, tenant)

    def _table(
        self, request_set: RequestSet, samples: Iterable[tuple[SampleTarget, Fields]]
    ) -> dict[TrialRequest, Outcome]:
        scopes = self._scopes if request_set.any_scope else [request_set.scope]
        occasions = list(product(scopes, self.addresses, self._times))
        trials = (TrialRequest(sample, fields, *occasion) for sample, fields in samples for occasion in occasions)
        return {trial: self._outcome(request_set, trial) for trial in trials}

    def _outcome(self, request_set: RequestSet, trial: TrialRequest) -> Outcome:
        """The answers to conditions under which the request is allowed.

        While the request is refused, one more unknown condition is tried as true and as false. Leaving it unknown need
        not be tried, since that never allows more.
        """
        subject, action = self._subject(trial.sample), request_set.action
        if action is None:
            barred = self._engine.refusal_for(subject, trial.ip, None, trial.at)
            return _ALWAYS if subject is not VISITOR and barred in (None, NO_ROLES) else frozenset()

        def decide(when: Iterable[Term]) -> tuple[bool, list[Condition]]:
            """Whether it is allowed and, if not, the unknown conditions that might change that."""
            spend(10)
            facts = Facts(subject, None, creating=False, context=self._context)
            facts.answers = {condition: not negated for condition, negated in when}
            request = trial.sample.target, trial.ip, trial.scope, request_set.tenant, trial.fields
            decision = self._engine.decide(subject, action, *request, facts=facts, at=trial.at)
            is_open = decision in _OPEN_TO_OBJECTS
            return decision.allowed, [each for each, truth in facts.answers.items() if is_open and truth is None]

        found: set[When] = set()
        pending: list[When] = [()]
        for _ in range(_MOST_GUESSES):
            when = pending.pop()
            allowed, unknown = decide(when)
            if allowed:
                for term in when:
                    shorter = tuple(each for each in when if each != term)
                    when = shorter if decide(shorter)[0] else when
                found.add(when)
            elif terms := next(filter(None, (self._terms(each, request_set) for each in unknown)), ()):
                pending += ((*when, term) for term in terms)
            if not pending:
                break
        self._gave_up |= bool(pending)
        return frozenset(found)

    def _terms(self, condition: Condition, request_set: RequestSet) -> list[Term]:
        """The answers, other than unknown, that some request could give. The subject may lack a placeholder."""
        answers = [each for each in (False, True) if self._known is None or condition.can_be(each, self._known)]
        return [
            Term(condition, negated=not answer)
            for answer in answers
            if request_set.with_object or condition.can_be_without_object(answer)
        ]

    def _summary(
        self,
        request_sets: Sequence[RequestSet],
        tables: Sequence[Mapping[TrialRequest, Outcome]],
        doubts: Sequence[bool],
    ) -> Ability | None:
        occasions = set(product(self.addresses, self._times))
        passing = [{(trial.ip, trial.at) for trial in table if table[trial]} for table in tables]
        if not (proven := occasions.intersection(*passing)):
            is_possible = occasions.intersection(
                *(each for each, doubt in zip(passing, doubts, strict=True) if not doubt)
            )
            return Ability(is_sure=False) if is_possible else None
        proofs: list[Proof] = []
        depends: set[str] = set()
        conditions, scopes = [], []
        for request_set, whole, doubt in zip(request_sets, tables, doubts, strict=True):
            table = {trial: whole[trial] if (trial.ip, trial.at) in proven else frozenset() for trial in whole}
            own = [Proof(request_set, self._subject(each.sample), each, when) for each in table for when in table[each]]
            proofs += own
            depends.update(_differences(table, request_set.targets))
            if any(each.when for each in own):
                depends.add("object")
            elif doubt:
                depends.add("target")
            if all(each.when for each in own):
                conditions.append(sorted({" and ".join(map(str, each.when)) for each in own}))
            if request_set.any_scope:
                scopes.append(_scopes_needed(table))
        times = [at for at in self._times if any(at == each for _, each in proven)]
        later = [at for at in self._times if at > times[-1]]
        return Ability(
            proofs,
            tuple(name for name in ("subject", "object", *_DEPENDS) if name in depends),
            tuple(conditions[0]) if len(conditions) == 1 and len(conditions[0]) <= _MOST_NAMED else (),
            next(filter(None, scopes), ()),
            times[0] if times[0] != self._times[0] else None,
            later[0] if later else None,
        )


def _differences(table: Mapping[TrialRequest, Outcome], targets: Targets) -> Iterator[str]:
    """The parts of a request that change the outcome by themselves."""
    if len(set(table.values())) == 1:
        return
    is_one_target = not targets.open_ended and all(isinstance(each, str) for each in targets.segments)
    for place, name in enumerate(_DEPENDS):
        outcomes: defaultdict[object, set[Outcome]] = defaultdict(set)
        for trial, outcome in table.items():
            outcomes[trial[:place], trial[place + 1 :]].add(outcome)
        if any(len(each) > 1 for each in outcomes.values()):
            yield "subject" if name == "target" and is_one_target else name


def _scopes_needed(table: Mapping[TrialRequest, Outcome]) -> tuple[str, ...]:
    """The widest scopes in which it is allowed. Empty if it needs no scope, or the answer varies within them."""
    outcomes: defaultdict[str, list[Outcome]] = defaultdict(list)
    for trial, outcome in table.items():
        outcomes[trial.scope or ""].append(outcome)
    allowed_in = dict.fromkeys(scope for scope in outcomes if any(outcomes[scope]))
    widest = [scope for scope in allowed_in if allowed_in.keys().isdisjoint(_scopes_around(scope))]
    inside = [scope for scope in outcomes if not allowed_in.keys().isdisjoint([scope, *_scopes_around(scope)])]
    is_even = all(outcomes[scope] == outcomes[widest[0]] for scope in inside)
    return tuple(widest) if is_even and "" not in widest else ()


def _scopes_around(scope: str) -> Iterator[str]:
    """`a` and `a/b`, for `a/b/c`."""
    return (scope[:end] for end, character in enumerate(scope) if character == "/")
