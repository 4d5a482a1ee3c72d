"""Who gains and loses what by a change, in the words of a preview. Losses come first."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice

from ...analysis.compare.affected import Affected, user_meaning
from ...analysis.compare.change import Change
from ...analysis.compare.diff import changes_of
from ...analysis.kinds.steps import TooComplex, budgeted
from ...guard.checkpoint.signin import SignIn
from ...identity.passwords import Passwords
from ...policy.model import User
from ...policy.rules.patterns import SUBJECT
from ..delegation import escalation
from ..delegation.authority import Authority
from ..delegation.editing import Proposal
from ..delegation.impact import Impact
from ..delegation.naming import may_name
from ..store.entries import Key
from ..store.lookups import NotCompiled, OutOfTime
from ..store.overlay import Overlay

_MOST_SHOWN = 100  # of losses, and again of gains
_MOST_LOOKED_AT = 20_000  # users whose own entries stay as they are
_MOST_COMPARED = 500  # unlike ones among those
_MOST_FOUND = 10_000
_BESIDE = ", beside other roles"


@dataclass
class Effects:
    proposal: Proposal
    author: Authority
    sign_in: SignIn
    is_complete: bool = True
    has_withheld: bool = False  # the change touches someone whom its author may not read
    _lines: dict[bool, list[dict[str, object]]] = field(default_factory=lambda: {False: [], True: []})
    _counts: dict[bool, int] = field(default_factory=lambda: {False: 0, True: 0})

    def as_data(self) -> dict[str, object]:
        counts = {"losses": self._counts[False], "gains": self._counts[True]}
        return {"changes": self._lines[False] + self._lines[True], "counts": counts}

    def find(self, impact: Impact, only_users: Sequence[Key] | None) -> None:
        """Users who are alike are compared once. The rarest are told first, so that a crowd cannot hide them."""
        before, after, _ = self.proposal
        alike = self._alike(impact, only_users)
        found: defaultdict[Affected | None, list[Change]] = defaultdict(list)
        try:
            with budgeted(), before.hurried():
                changes = changes_of(before.policy, after.policy, [each[0] for each in alike], self.author.at)
                for change in islice(changes, _MOST_FOUND):
                    found[change.affected].append(change)
                self.is_complete &= next(changes, None) is None
        except (TooComplex, NotCompiled, OutOfTime):  # the change has passed its checks, so it is not refused
            self.is_complete = False
        for change in found[None]:
            self._add(change.who, change.is_gain, str(change))
        for group in sorted(alike, key=len):
            told = [*self._in_words(group[0], found[group[0]])]
            for affected in group if told else ():
                for is_gain, what in told:
                    self._add(str(affected), is_gain, what)

    def _add(self, who: str, is_gain: bool, what: str) -> None:
        self._counts[is_gain] += 1
        if len(self._lines[is_gain]) < _MOST_SHOWN:
            self._lines[is_gain].append({"who": who, "gain": is_gain, "what": what})

    def _alike(self, impact: Impact, only_users: Sequence[Key] | None) -> list[list[Affected]]:
        before, after, _ = self.proposal
        are_unlike = len(only_users or ()) == 1 or self._may_name_subject()
        groups: defaultdict[object, list[Affected]] = defaultdict(list)

        def add(affected: Affected) -> None:
            if not may_name(affected, before, after, self.author):
                self.has_withheld = True
            elif affected.kind != "user" or are_unlike:
                groups[affected].append(affected)
            else:
                entries = (each and user_meaning(each) for each in self._entries(affected))
                groups[affected.who._replace(id=None), *entries].append(affected)

        tenants = 0
        for affected in escalation.all_affected(before, after, only_users, derived=False):
            tenants += affected.kind == "tenant"
            if affected.kind == "tenant" and tenants > _MOST_SHOWN:  # a plan may have thousands
                self.is_complete = False
            else:
                add(affected)
        most = len(groups) + _MOST_COMPARED
        holders = (key for key in impact.users(self.author.at) if key not in impact.entries)
        for count, key in enumerate(holders):
            if count >= _MOST_LOOKED_AT or len(groups) >= most:
                self.is_complete = False
                break
            add(Affected("user", key.name, escalation.who_is(key)))
        return [*groups.values()]

    def _may_name_subject(self) -> bool:
        """Whether users with the same entry may differ, because some rule has `{subject}`."""
        before, after, _ = self.proposal
        rules = chain(before.model.every_rule(), after.model.every_rule())
        with before.hurried(), suppress(NotCompiled, OutOfTime):
            return any(SUBJECT in rule.pattern.segments for _, rule in rules)
        return True

    def _entries(self, affected: Affected) -> tuple[User | None, User | None]:
        key = escalation.key_of(affected.who)
        return user_in(self.proposal.before, key), user_in(self.proposal.after, key)

    def _in_words(self, affected: Affected, changes: Sequence[Change]) -> Iterator[tuple[bool, str]]:
        """A user's entry is all that it holds, unless sign-in can bring more. So "other roles" are those of sign-in."""
        if affected.kind != "user":
            words = ", for those whose roles allow it" if affected.kind == "tenant" else _BESIDE
            yield from ((each.is_gain, str(each).replace(_BESIDE, words)) for each in changes)
            return
        old, new = self._entries(affected)
        was_on, is_on = (each is None or each.enabled for each in (old, new))
        if old is not None and new is None:
            if all(isinstance(each, Passwords) for each in self.sign_in.sources):
                yield False, "is deleted, and can no longer sign in"
                changes = [each for each in changes if not each.is_gain]
            elif was_on:
                yield False, "is deleted, and keeps only what its sign-in and the default roles give it"
            else:
                yield True, "is no longer disabled once it is deleted: it can still sign in, with no entry"
        elif was_on != is_on:
            yield is_on, "is enabled" if is_on else "is disabled, and is refused everything"
        for each in changes:
            if each.is_alone:
                yield each.is_gain, str(each)
            elif self.sign_in.may_bring_names and was_on == is_on:
                yield each.is_gain, str(each).replace(_BESIDE, ", if its sign-in brings a role for that")


def user_in(overlay: Overlay, key: Key) -> User | None:
    home = overlay.home(key)
    return home.users.get(key.name) if home else None
