"""The six steps of docs/reference/decision.md, for all the rows of a table at once."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime

from ...policy.actions import READ
from ...policy.addresses import Address, Filter
from ...policy.attributes import Attributes
from ...policy.engine import Engine
from ...policy.memo import Memo
from ...policy.model import Model
from ...policy.roles import CollectedRoles
from ...policy.rules import BARE, Field, Rulebook, override_precedence
from ...policy.rules.patterns import TENANT
from ...policy.subject import VISITOR, Subject
from ...policy.targets import RESERVED
from .answers import Answers
from .formula import Answered, EqualsPlaceholder, Formula, Not, all_of, any_of, is_null, negate
from .listing import Listing
from .matching import Match, first_match, matching_rules
from .paths import Path, has_text, is_valid_scope, is_valid_target, is_within


def plan(
    engine: Engine,
    subject: Subject,
    action: str,
    listing: Listing,
    fields: tuple[Field, ...],
    ip: Address | None,
    at: datetime | None,
    context: Attributes,
    memo: Memo[object],
) -> Formula:
    """The rows that `Engine.decide` would allow."""
    # 1. The request, as far as it is the same for every row.
    bit = engine.model.actions.bits.get(str(action).lower())
    if bit is None or listing.target is None or listing.scope is None:
        return False

    # 2. The subject's tenant, 3. the user and 4. the roles.
    inputs = engine.facts(subject, action, None, context, at)
    standing = engine.standing(subject, ip, inputs.at)
    home, roles, refusing = standing.tenant, standing.roles, standing.refusing
    if home is None or standing.refusal is not None:
        return False
    ceilings = tuple([(each.roles.holdings, each.refusing) for each in standing.ceilings])

    # Subjects with the same roles share one formula. `Answers` then fills in what differs between them.
    key = listing, bit, fields, subject is VISITOR, home, roles.holdings, refusing, ceilings
    formula = memo.get(key)
    if not isinstance(formula, Formula):
        # 2. The row's tenant.
        steps: list[Formula] = []
        if listing.tenant is not None:
            steps.append(negate(is_null(listing.tenant)) if home.master else EqualsPlaceholder(listing.tenant, TENANT))

        # 5. The rules and 6. the ceiling and the limit.
        rules = _Rules(engine.model, bit, listing.target, listing.scope, fields)
        steps.append(rules.apply(roles, refusing))
        steps += [each.roles.refusal is None and rules.apply(each.roles, each.refusing) for each in standing.ceilings]

        # 1. The row's target and scope. Testing text is slow, so this goes last.
        steps.append(subject is not VISITOR or negate(_product_is(listing.target, {RESERVED})))
        formula = all_of([*steps, is_valid_target(listing.target), is_valid_scope(listing.scope)])
        names = len(roles.holdings) + len(subject.limited_to or ())
        memo.keep(key, formula, listing.weight + names + rules.count + len(str(fields)) // 50)
    return Answers(listing.columns, inputs).fill(formula)


def _product_is(target: Path, products: Collection[str]) -> Formula:
    return target[0] in products if isinstance(target[0], str) else has_text(target[0], products)


class _Rules:
    """Step 5, for one list."""

    def __init__(self, model: Model, action: int, target: Path, scope: Path, fields: Sequence[Field]) -> None:
        self._action = action
        self._target, self._scope, self._fields = target, scope, fields
        self._needs_read = action != READ and _product_is(target, model.write_needs_read)
        self._matches: dict[Rulebook, list[Match]] = {}

    @property
    def count(self) -> int:
        return sum(map(len, self._matches.values())) * len(self._fields)

    def apply(self, roles: CollectedRoles, refusing: tuple[Filter, ...]) -> Formula:
        """The held roles and the admitted ones must each allow every field, and `read` where a write needs it."""
        tests = []
        for without in ((), refusing) if refusing else ((),):
            named = roles.scopes_of_books(without)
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
        if overrides:
            overrides.sort(key=lambda match: override_precedence(match.rule, action), reverse=True)
            allowed = first_match(overrides, action, allowed, allows=True)
        return all_of([allowed, negate(any_of(denies))])


def _about(matches: Sequence[Match], action: int, field: Field) -> Iterator[Match]:
    """The rules about the action and the field, each with the rows on which it counts.

    A deny counts unless its condition is false. A grant counts only if its condition is true.
    """
    for rule, rows, pin in matches:
        denies = rule.deny & action
        if rule.is_override or not rule.speaks_of(field):
            continue
        if denies or (rule.allow & action and not rule.covers_part_of(field)):
            terms = [Not(Answered(each, no)) if denies else Answered(each, not no) for each, no in rule.when]
            yield Match(rule, all_of([rows, *terms]), pin)
