"""The six steps of docs/decision.md, for all the rows of a table at once."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime

from ...policy.actions import CREATE, READ
from ...policy.addresses import Filter
from ...policy.decision import Decision
from ...policy.engine import Engine
from ...policy.memo import Memo
from ...policy.model import NO_TENANT, Holding, Model, Scope, Tenant
from ...policy.roles import CollectedRoles
from ...policy.rules import BARE, WHOLE, Field, Rulebook
from ...policy.rules.patterns import TENANT, segment_covers
from ...policy.subject import VISITOR, Subject
from ...policy.targets import RESERVED
from .answers import Answers
from .formula import Answered, Formula, Not, Own, all_of, any_of, is_null, negate
from .listing import Listing
from .matching import Match, first_match, matching_rules
from .paths import Path, is_valid_scope, is_valid_target, is_within, spells


def plan(
    engine: Engine,
    subject: Subject,
    action: str,
    listing: Listing,
    fields: tuple[Field, ...],
    address: int | None,
    at: datetime | None,
    memo: Memo[object],
) -> Formula:
    """The rows that `Engine.decide` would allow."""
    # 1. The request, as far as it is the same for every row.
    bit = engine.model.actions.bits.get(str(action).lower())
    if bit is None or listing.target is None or listing.scope is None:
        return False

    # 2. The subject's tenant, 3. the user and 4. the roles.
    admitted = engine.check_subject(subject, address, None, at)
    if isinstance(admitted, Decision):
        return False
    home, roles, refusing = admitted
    ceiling = None if home.ceiling is None else engine.ceiling(home)
    refusing_ceiling = () if ceiling is None else ceiling.refusing(address)

    # The rest is the same for all who hold these roles, but for what `Answers` fills in.
    key = listing, bit, fields, subject is VISITOR, home, roles.holdings, refusing, refusing_ceiling
    formula = memo.get(key)
    if not isinstance(formula, Formula):
        # 2. The row's tenant.
        steps: list[Formula] = []
        if listing.tenant is not None:
            steps.append(negate(is_null(listing.tenant)) if home.master else Own(listing.tenant, TENANT))

        # 5. The rules and 6. the ceiling.
        rules = _Rules(engine.model, bit, listing.target, listing.scope, fields)
        steps.append(rules.apply(roles, home, refusing))
        if ceiling is not None:
            steps.append(ceiling.refusal is None and rules.apply(ceiling, NO_TENANT, refusing_ceiling))

        # 1. The row's target and scope. Testing text is slow, so this goes last.
        steps.append(subject is not VISITOR or negate(_product_is(listing.target, {RESERVED})))
        formula = all_of([*steps, is_valid_target(listing.target), is_valid_scope(listing.scope)])
        memo.keep(key, formula, listing.weight + len(roles.holdings) + rules.count + len(str(fields)) // 50)
    return Answers(listing.row, subject, creating=bit == CREATE).fill(formula)


def _product_is(target: Path, products: Collection[str]) -> Formula:
    return target[0] in products if isinstance(target[0], str) else spells(target[0], products)


class _Rules:
    """Step 5, for one list."""

    def __init__(self, model: Model, action: int, target: Path, scope: Path, fields: Sequence[Field]) -> None:
        self._model, self._action = model, action
        self._target, self._scope, self._fields = target, scope, fields
        self._needs_read = action != READ and _product_is(target, model.write_needs_read)
        self._matches: dict[Rulebook, list[Match]] = {}

    @property
    def count(self) -> int:
        return sum(map(len, self._matches.values())) * len(self._fields)

    def apply(self, roles: CollectedRoles, tenant: Tenant, refusing: tuple[Filter, ...]) -> Formula:
        """The held roles and the admitted ones must each allow every field, and `read` where a write needs it."""
        tests = []
        for without in ((), refusing) if refusing else ((),):
            named = _scopes_of_books(self._model, tenant, roles, without)
            books = {book: is_within(self._scope, scopes) for book, scopes in named.items()}
            tests += [self._judge(books, self._action, field) for field in self._fields]
            if self._needs_read is not False:
                tests.append(any_of([negate(self._needs_read), self._judge(books, READ, BARE)]))
        return all_of(tests)

    def _judge(self, books: Mapping[Rulebook, Formula], action: int, field: Field) -> Formula:
        """Denies, then overrides or else grants. Each book comes with the rows in whose scope it counts."""
        denies, grants, overrides = [], [], []
        for book, counts in books.items():
            if counts is False:
                continue
            if book not in self._matches:
                found = matching_rules(book, self._target, self._action | READ)
                self._matches[book] = sorted(found, key=lambda match: match.rule.order)
            rules = list(_about(self._matches[book], action, field))
            if any(match.rule.deny & action for match in rules):
                denies.append(all_of([counts, first_match(rules, action, False, allows=False)]))
            # Order cannot matter to a grant: if a deny comes before it, the row is refused anyway.
            grants.append(all_of([counts, any_of([match.rows for match in rules if match.rule.allow & action])]))
            overrides += [
                Match(rule, all_of([counts, rows]), pin) for rule, rows, pin in self._matches[book] if rule.is_override
            ]
        allowed = any_of(grants)
        if overrides:  # the most specific come first, and among equals those that have the action
            overrides.sort(key=lambda match: (match.rule.pattern.rank, match.rule.allow & action), reverse=True)
            allowed = first_match(overrides, action, allowed, allows=True)
        return all_of([allowed, negate(any_of(denies))])


def _about(matches: Sequence[Match], action: int, field: Field) -> Iterator[Match]:
    """The rules that speak of the action and the field. One that only may apply counts for its denies alone."""
    for rule, rows, pin in matches:
        denies, named = rule.deny & action, rule.pattern.field
        if rule.is_override or not (denies or rule.allow & action):
            continue
        if named is None or (segment_covers(named, field) if isinstance(field, str) else field is WHOLE and denies):
            terms = [Not(Answered(each, no)) if denies else Answered(each, not no) for each, no in rule.when]
            yield Match(rule, all_of([rows, *terms]), pin)


def _scopes_of_books(
    model: Model, tenant: Tenant, roles: CollectedRoles, refusing: Sequence[Filter]
) -> dict[Rulebook, set[Scope]]:
    """The rules of each role and capability, reached past no refusing filter, and the scopes that they count in."""
    books: dict[Rulebook, set[Scope]] = {}
    pending = list(reversed(roles.holdings))
    seen = set(pending)
    while pending:
        holding = pending.pop()
        role = model.role(tenant, holding.name)
        if role is None or role.filter in refusing:
            continue
        books.setdefault(role.rulebook, set()).add(holding.scope)
        for link in role.capabilities:
            capability, scope = model.capabilities[link.name], _in_both(holding.scope, link.scope)
            if capability.enabled and scope is not None:
                books.setdefault(capability.rulebook, set()).add(scope)
        for link in role.inherits:
            scope = _in_both(holding.scope, link.scope)
            if scope is not None and (parent := Holding(link.name, scope)) not in seen:
                seen.add(parent)
                pending.append(parent)
    return books


def _in_both(one: Scope, other: Scope) -> Scope | None:
    """The deeper of two scopes, or None unless one is inside the other."""
    return max(one, other, key=len) if one[: len(other)] == other[: len(one)] else None
