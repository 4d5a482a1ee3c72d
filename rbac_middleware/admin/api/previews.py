"""What a change would do, for its author to read before saving it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

from ...analysis.kinds.steps import TooComplex, budgeted
from ...analysis.review.target_warnings import TargetWarnings
from ...policy.rules import Rule, Rulebook
from ..delegation.authority import Authority
from ..delegation.editing import Edit, Proposal
from ..delegation.impact import Impact, impact_of
from ..store.entries import Key, fields_of
from ..store.overlay import Overlay
from . import pitfalls
from .ceilings import cut_off
from .effects import Effects

_MOST_SHOWN = 100
_ACCESS_FIELDS = ("roles", "enabled", "source_ip_filter")
_OPENS = "an override opens every object there, despite a condition in a rule that you may not read"
_INCOMPLETE = "the change is too large or too complex to describe in full: it may do more than is listed here"
_WITHHELD = "the change also reaches users, groups or roles that you may not read, and they are not listed here"

T = TypeVar("T")


def preview(edit: Edit) -> dict[str, object]:
    proposal = edit.proposal
    if proposal is None:
        nobody = {"counts": {"losses": 0, "gains": 0}, "affected": {"users": 0, "others": False}}
        return {"entries": [], "changes": [], "warnings": [], **nobody}
    before, after, author = proposal.before, proposal.after, edit.authority(proposal.before)
    only_users = after.only_users and [key for key in after.only_users if _changes_access(proposal, key)]
    impact = impact_of(before, after, only_users)
    effects = Effects(proposal, author, edit.checkpoint.sign_in)
    effects.find(impact, only_users)
    target_warnings = TargetWarnings(after.model, edit.routes())
    written = [key for key, body in proposal.changes.items() if body is not None]
    found = chain(
        pitfalls.look_alikes(proposal, written, author),
        pitfalls.powerless_tenants(proposal, written, author),
        ((key, *each) for key in written for each in _warnings(edit, proposal, key, author, target_warnings)),
    )
    warned, has_all_warnings = _first(found)
    if effects.has_withheld:
        warned.insert(0, (next(iter(proposal.changes)), "withheld", _WITHHELD))
    if not (effects.is_complete and has_all_warnings):
        warned.insert(0, (next(iter(proposal.changes)), "incomplete", _INCOMPLETE))
    return {
        "entries": [str(key) for key in proposal.changes],
        **effects.as_data(),
        "warnings": [{"entry": str(key), "kind": kind, "message": message} for key, kind, message in warned],
        "affected": {"users": sum(1 for _ in impact.users(author.at)), "others": _reaches_others(edit, impact)},
    }


def _first(items: Iterable[T]) -> tuple[list[T], bool]:
    """Those that are shown, and whether the budget lasted. The change has passed its checks, so it is not refused."""
    found: list[T] = []
    try:
        with budgeted():
            for each in islice(items, _MOST_SHOWN):
                found.append(each)
    except TooComplex:
        return found, False
    return found, True


def _changes_access(proposal: Proposal, key: Key) -> bool:
    old, new = (fields_of(key, each.body(key)) for each in (proposal.before, proposal.after))
    return any(old.get(name) != new.get(name) for name in _ACCESS_FIELDS)


def _reaches_others(edit: Edit, impact: Impact) -> bool:
    """Whether the change may affect people who have no entry in `users`."""
    by_sign_in = edit.checkpoint.sign_in.may_bring_names and bool(impact.roles)
    return by_sign_in or impact.has_groups or impact.has_visitors or bool(impact.whole)


def _warnings(
    edit: Edit, proposal: Proposal, key: Key, author: Authority, target_warnings: TargetWarnings
) -> Iterator[tuple[str, str]]:
    before, after = proposal.before, proposal.after
    body = fields_of(key, after.body(key))
    # A warning quotes the entry, of which the author may have sent only a part.
    if any(name not in edit.sent.get(key, ()) and not author.decide("read", key, [name]) for name in body):
        return
    if messages := after.warnings(key):
        rules = () if key.collection == "users" else _hidden_conditional_rules(after, key, author)
        hidden = {f" at {rule.source}: " for rule in rules}
        yield from (("loader", _OPENS if any(place in each for place in hidden) else each) for each in messages)
    if key.collection == "users":
        yield from pitfalls.of_user(proposal, key, author)
    elif book := _book(after, key):
        yield from pitfalls.without_objects(after, book, edit.routes())
    known = {rule.pattern for rule in _rules(before, key)}
    for pattern in dict.fromkeys(rule.pattern for rule in _rules(after, key) if rule.pattern not in known):
        yield from target_warnings.about(pattern)
    if key.tenant and key.collection == "roles":
        yield from (("cut_off", f"the tenant's ceiling cuts off {each['what']}") for each in cut_off(after, key))


def _hidden_conditional_rules(overlay: Overlay, written: Key, author: Authority) -> Iterator[Rule]:
    """The rules with a condition that the author may not read. The loader's warning about an override may quote one."""
    model = overlay.model
    keys = [Key("", "roles", name) for name in model.roles]
    keys += (Key("", "capabilities", name) for name in model.capabilities)
    keys += (Key(tenant, "roles", name) for tenant, home in overlay.homes() for name in home.roles)
    for key in keys:
        rules = [rule for rule in _rules(overlay, key) if rule.when]
        if rules and key != written and not author.decide("read", key, ["permissions"]):
            yield from rules


def _rules(overlay: Overlay, key: Key) -> Sequence[Rule]:
    book = _book(overlay, key)
    return book.rules if book else ()


def _book(overlay: Overlay, key: Key) -> Rulebook | None:
    model, home = overlay.model, overlay.model.tenants.get(key.tenant)
    if key.collection == "roles":
        entry = model.role(home, key.name) if home else model.roles.get(key.name)
        return entry.rulebook if entry else None
    capability = model.capabilities.get(key.name) if key.collection == "capabilities" else None
    return capability.rulebook if capability else None
