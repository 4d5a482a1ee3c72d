"""Whether a test of the object may decide a route. Start-up warns of such a route if it loads no object."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

from .actions import READ
from .conditions import Condition, Reach
from .model import Capability, Model, Role
from .requirements import Template
from .rules import Rule, Rulebook
from .rules.patterns import ANY, Pattern, may_overlap

_conditional_books: WeakKeyDictionary[Model, list[Rulebook]] = WeakKeyDictionary()


def conditional_rule_on(model: Model, target: Template, action: str, only: Rulebook | None = None) -> Rule | None:
    """A rule whose test of the object may decide this action on a route's target, whatever its parameters.

    `only` is the one role or capability to look in.
    """
    if not model.conditions:
        return None
    route = _as_pattern(target)
    bit = model.actions.bits.get(action.lower(), 0)
    products = [product for product in model.write_needs_read if may_overlap(product, route.segments[0])]
    for book in _books_with_conditions(model) if only is None else [only]:
        rules = [rule for rule in book.rules if not rule.is_override and _may_match(rule.pattern, route)]
        reading = [
            rule
            for rule in rules
            if rule.pattern.field is None and any(may_overlap(each, rule.pattern.segments[0]) for each in products)
        ]
        if found := _deciding(rules, bit, route) or _deciding(reading, READ, route):
            return found
    return None


def conditions_on(model: Model, target: Template) -> list[Condition]:
    """The conditions of all the rules that may match a target, whatever its parameters."""
    route = _as_pattern(target)
    rules = (rule for book in _books_with_conditions(model) for rule in book.rules if _may_match(rule.pattern, route))
    return list(dict.fromkeys(condition for rule in rules for condition, _ in rule.when))


def rules_on(model: Model, target: Template) -> list[Rule]:
    """All the rules that may match a target, whatever its parameters."""
    route = _as_pattern(target)
    return [rule for book in _books(model) for rule in book.rules if _may_match(rule.pattern, route)]


def _as_pattern(target: Template) -> Pattern:
    return Pattern(tuple([ANY if "{" in part else part for part in target.text.strip("/").split("/")]))


def _books_with_conditions(model: Model) -> list[Rulebook]:
    if model not in _conditional_books:
        _conditional_books[model] = [book for book in _books(model) if any(rule.when for rule in book.rules)]
    return _conditional_books[model]


def _books(model: Model) -> list[Rulebook]:
    own = [role for tenant in model.tenants.values() for role in tenant.roles.values()]
    holders: list[Role | Capability] = [*model.roles.values(), *model.capabilities.values(), *own]
    return [each.rulebook for each in holders]


def _may_match(pattern: Pattern, route: Pattern) -> bool:
    spare = len(route.segments) - len(pattern.segments)
    return (spare == 0 if pattern.exact else spare >= 0) and all(map(may_overlap, pattern.segments, route.segments))


def _deciding(rules: Iterable[Rule], action: int, route: Pattern) -> Rule | None:
    """The first rule whose test of the object can change one role's answer.

    A condition makes no difference if a plain rule above it has already answered,
    or if a plain rule below it gives the same answer and no rule between them disagrees.
    """
    answered: set[Pattern] = set()
    waiting: dict[Pattern, Rule] = {}
    for rule in rules:
        if not (rule.allow | rule.deny) & action or rule.pattern in answered:
            continue
        first = next(iter(waiting.values()), None)
        if first and (first.allow ^ rule.allow) & action:
            return first
        if rule.when:
            if any(term.condition.reach > Reach.REQUEST for term in rule.when):
                waiting.setdefault(rule.pattern, rule)
        elif rule.pattern.covers(route):
            return None
        else:
            answered.add(rule.pattern)
            waiting.pop(rule.pattern, None)
    return next(iter(waiting.values()), None)
