"""What a change would do, for its author to read before saving it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

from ...analysis.compare.affected import Affected
from ...analysis.compare.diff import changes_of
from ...analysis.kinds.steps import TooComplex, budgeted
from ...policy.rules import Rule
from ...policy.targets import quoted
from ..delegation import escalation
from ..delegation.authority import Authority
from ..delegation.editing import Edit, Proposal
from ..delegation.impact import Impact, impact_of
from ..delegation.naming import may_name
from ..store.entries import Key, caseless, fields_of
from ..store.overlay import Overlay
from .ceilings import cut_off
from .target_warnings import TargetWarnings

_MOST_SHOWN = 100
_MOST_COMPARED = 500  # users
_ACCESS_FIELDS = ("roles", "enabled", "source_ip_filter")
_OPENS = "an override opens every object there, despite a condition in a rule that you may not read"
_INCOMPLETE = "the change is too complex to describe in full: it may do more than is listed here"

T = TypeVar("T")


def preview(edit: Edit) -> dict[str, object]:
    proposal = edit.proposal
    if proposal is None:
        return {"entries": [], "changes": [], "warnings": [], "affected": {"users": 0, "others": False}}
    before, after, author = proposal.before, proposal.after, edit.authority(proposal.before)
    only_users = after.only_users and [key for key in after.only_users if _changes_access(proposal, key)]
    impact = impact_of(before, after, only_users)
    changes = changes_of(before.policy, after.policy, _visible(proposal, impact, only_users, author), author.at)
    target_warnings = TargetWarnings(after.model, edit.routes())
    written = [key for key, body in proposal.changes.items() if body is not None]
    found = chain(
        _look_alikes(proposal, written, author),
        ((key, *each) for key in written for each in _warnings(edit, proposal, key, author, target_warnings)),
    )
    warnings = ({"entry": str(key), "kind": kind, "message": message} for key, kind, message in found)
    (listed, has_all_changes), (warned, has_all_warnings) = _first(changes), _first(warnings)
    if not (has_all_changes and has_all_warnings):
        warned.insert(0, {"entry": str(next(iter(proposal.changes))), "kind": "incomplete", "message": _INCOMPLETE})
    return {
        "entries": [str(key) for key in proposal.changes],
        "changes": [{"who": each.who, "gain": each.is_gain, "what": str(each)} for each in listed],
        "warnings": warned,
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


def _visible(
    proposal: Proposal, impact: Impact, only_users: Sequence[Key] | None, author: Authority
) -> Iterator[Affected]:
    def is_visible(affected: Affected) -> bool:
        return may_name(affected, proposal.before, proposal.after, author)

    yield from filter(is_visible, escalation.all_affected(proposal.before, proposal.after, only_users, derived=False))
    keys = (key for key in impact.users(author.at) if key not in impact.entries)
    holders = (Affected("user", key.name, escalation.who_is(key)) for key in keys)
    yield from islice(filter(is_visible, holders), _MOST_COMPARED)


def _look_alikes(proposal: Proposal, written: Sequence[Key], author: Authority) -> Iterator[tuple[Key, str, str]]:
    new: dict[str, dict[str, list[Key]]] = {}
    for key in written:
        if key.collection == "users" and key not in proposal.before.entries:
            new.setdefault(key.tenant, {}).setdefault(caseless(key.name), []).append(key)
    for tenant, home in proposal.after.homes():
        for name in home.users if tenant in new else ():
            for key in new[tenant].get(caseless(name), ()):
                if name != key.name and author.decide("read", key._replace(name=name), []):
                    alike = f"{quoted(key.name)} differs from the user {quoted(name)} only by case or Unicode form"
                    yield key, "look_alike", f"{alike}, and is another user: write the id as sign-in gives it"


def _warnings(
    edit: Edit, proposal: Proposal, key: Key, author: Authority, target_warnings: TargetWarnings
) -> Iterator[tuple[str, str]]:
    before, after = proposal.before, proposal.after
    body = fields_of(key, after.body(key))
    # A warning quotes the entry, of which the author may have sent only a part.
    if any(name not in edit.sent.get(key, ()) and not author.decide("read", key, [name]) for name in body):
        return
    if messages := after.warnings(key):
        hidden = {f" at {rule.source}: " for rule in _hidden_conditional_rules(after, key, author)}
        yield from (("loader", _OPENS if any(place in each for place in hidden) else each) for each in messages)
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
    model, home = overlay.model, overlay.model.tenants.get(key.tenant)
    if key.collection == "roles":
        entry = model.role(home, key.name) if home else model.roles.get(key.name)
        return entry.rulebook.rules if entry else ()
    capability = model.capabilities.get(key.name) if key.collection == "capabilities" else None
    return capability.rulebook.rules if capability else ()
