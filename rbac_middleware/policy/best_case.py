"""What roles might allow at or beneath a target, before the object, the scope and the fields are known.

This only saves the app from loading an object for nothing. So it may pass a request that is then refused,
but it must never refuse one that would be allowed.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .addresses import Filter
from .decision import ALLOWED, DENIED_BY_RULE, NO_GRANT, OVERRIDDEN, Decision
from .memo import Memo
from .roles import CollectedRoles
from .rules import WHOLE, Answer, JoinedNode, Node, Rule, by_order, first_rule_wins, merge, tally
from .subject import VISITOR, Subject


class Prospects(NamedTuple):
    """What one set of roles says of a target and of everything beneath it."""

    possible: int  # the actions that may be allowed somewhere
    denied: int  # those that are denied everywhere
    overridden: bool  # an override replaces the grants everywhere


def best_case(
    roles: CollectedRoles,
    refusing: tuple[Filter, ...],
    subject: Subject,
    action: int,
    target: Sequence[str] | None,
    scope: tuple[str, ...],
    or_beneath: bool,
    memo: Memo[object],
) -> Decision:
    """The roles that count in the scope are judged together. One beneath it may add to them, and cannot undo a deny."""
    prospects = _prospects_on(roles.role_set(scope, refusing).tree, target, subject, memo)
    if prospects.possible & action:
        return ALLOWED
    if prospects.denied & action:
        return DENIED_BY_RULE
    deeper = roles.trees_beneath(scope, refusing) if or_beneath else ()
    if any(_prospects_on(tree, target, subject, memo).possible & action for tree in deeper):
        return ALLOWED
    return OVERRIDDEN if prospects.overridden else NO_GRANT


def _prospects_on(tree: JoinedNode, target: Sequence[str] | None, subject: Subject, memo: Memo[object]) -> Prospects:
    if target is not None:
        return _prospects(tree.find(target, subject), memo)
    ordinary = _prospects(tree, memo)
    if subject is VISITOR or tree.reserved is None:
        return ordinary
    return Prospects(ordinary.possible | _prospects(tree.reserved, memo).possible, 0, False)


def _prospects(place: JoinedNode, memo: Memo[object]) -> Prospects:
    found = memo.get(place)
    if not isinstance(found, Prospects):
        ruling = place.ruling
        if not place.is_leaf:
            trees: dict[object, list[Node]] = {}
            for node in place.nodes:
                trees.setdefault(node.tree, []).append(node)
            found = _combine([_whole_and_partial(nodes, memo) for nodes in trees.values()])
        elif ruling.answers:
            found = _combine([(answer, []) for answer in ruling.answers])
        else:
            found = Prospects(ruling.allow, ruling.deny, bool(ruling.override_rank))
        memo.keep(place, found, weight=3)
    return found


def _whole_and_partial(nodes: Sequence[Node], memo: Memo[object]) -> tuple[Answer, list[Rule]]:
    return merge([node.beneath for node in nodes]), [rule for node in nodes for rule in _partial(node, memo)]


def _combine(books: Sequence[tuple[Answer, list[Rule]]]) -> Prospects:
    """Each rulebook comes as two things: its answer for the whole subtree, and its rules that allow only a part."""
    granted = denied = opened = 0
    for answer, partial in books:
        rules = sorted([rule for rule in (*answer.candidates(), *partial) if not rule.is_override], key=by_order)
        # At best, a rule that may not apply counts for what it allows, and not for what it denies.
        allow, deny = first_rule_wins((rule.allow, 0 if rule.only_denies(WHOLE) else rule.deny) for rule in rules)
        granted |= allow
        denied |= deny
        for rule in partial:
            opened |= rule.allow if rule.is_override else 0
    together = tally([answer for answer, _ in books], WHOLE)._replace(grant=granted, deny=denied)
    return Prospects(together.allowed | (opened & ~denied), denied, bool(together.rank))


def _partial(node: Node, memo: Memo[object]) -> list[Rule]:
    """The rules that cover only a part of a node's subtree: the first to allow each action, without its denies."""
    found = memo.get(node)
    if not isinstance(found, list):
        rules = [rule for rule in node.rules if rule.pattern.exact]
        pending = [*node.literal.values(), *node.wild.values()]
        while pending:
            child = pending.pop()
            rules += child.rules
            pending += (*child.literal.values(), *child.wild.values())
        found = [*_first_to_allow(rule for rule in rules if rule.is_override)]
        found += _first_to_allow(rule for rule in rules if not rule.is_override)
        memo.keep(node, found, weight=3 + 2 * len(found))
    return found


def _first_to_allow(rules: Iterable[Rule]) -> Iterable[Rule]:
    seen = 0
    for rule in sorted(rules, key=by_order):
        if rule.allow & ~seen:
            seen |= rule.allow
            yield rule._replace(deny=0)
