"""The start-up check of guarded models against the conditions of the rules that can reach them."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import assert_never

from ...errors import ConfigurationError, Problem
from ...orm.libraries import declared_models
from ...orm.models import GuardedModel
from ...policy.conditions import AnyItem, AttributeTest, Equals, Linked, RequestHas, Test
from ...policy.model import Model
from ...policy.needs_object import conditions_on
from ...policy.requirements import Mark, Requirement, Template


def models_in(marks: Iterable[Mark]) -> list[GuardedModel]:
    """The guarded models of an app: those of its marks and its views, and any other that an ORM has."""
    marked = [each.model for each in marks if isinstance(each, Requirement) and isinstance(each.model, GuardedModel)]
    named = {each.model for each in marked}
    return [*dict.fromkeys(marked), *(each for each in declared_models() if each.model not in named)]


def wrong_names(policy: Model, models: Iterable[GuardedModel]) -> Iterator[Problem]:
    """A warning for each entry of a condition that is unknown on every row of a model."""
    for guarded in models:
        if guarded.model is None or guarded.is_field:
            continue
        for condition in conditions_on(policy, Template(guarded.target)):
            for fault in (fault for test in condition.tests for fault in _faults(guarded, test)):
                message = f"the condition `{condition.name}` has no answer on `{guarded.collection}`: {fault}"
                yield Problem(*condition.source, message)


def followers(models: Iterable[GuardedModel]) -> Mapping[str, Sequence[str]]:
    """By target: the models whose rights depend on it, each with what it needs there."""
    found: dict[str, dict[str, None]] = {}
    for guarded in models:
        with contextlib.suppress(ConfigurationError):  # it is raised where the model is used
            for parent in guarded.chain[1:2]:
                fields = guarded.fields_in(parent)
                part = f"`#{'`, `#'.join(fields)}`" if fields else "the whole row"
                how = f"as {part}" if guarded.is_field else f"at {guarded.target}, needs `read`"
                through = f" of {parent.model.__name__}" if parent.is_field else ""
                found.setdefault(parent.target, {})[f"{guarded.model.__name__} ({how}{through})"] = None
    return {target: sorted(names) for target, names in sorted(found.items())}


def _faults(guarded: GuardedModel, test: Test) -> Iterator[str]:
    if isinstance(test, RequestHas):
        return
    name = test.link if isinstance(test, Linked) else test.attribute
    names, model = guarded.attribute_names(), guarded.model.__name__
    if names is None or name in (guarded.columns or ()):
        return
    if name not in names:
        public = [each for each in (*names, *(guarded.columns or ())) if not each.startswith("_")]
        close = difflib.get_close_matches(name, public, 1)
        advice = f"did you mean `{_as_value(guarded, close[0], test)}`?" if close else "add it, or correct the name"
        yield f"{model} has no `{name}`: {advice}"
    elif (relation := guarded.relation(name)) is None:
        return
    elif relation.to_many != isinstance(test, AnyItem):
        yield f"{model}.{name} " + ("is a collection: write `any`" if relation.to_many else "is one row: write a path")
    else:
        match test:
            case Linked() | AnyItem():
                for inner in (test.test,) if isinstance(test, Linked) else test.tests:
                    yield from _faults(guarded.describing(relation.target), inner)
            case AttributeTest():
                if not isinstance(test, Equals) or any(each is not None for each in test.operands):
                    yield f"{model}.{name} is a relation, not a value: did you mean `{relation.key or f'{name}.id'}`?"
            case _:
                assert_never(test)


def _as_value(guarded: GuardedModel, name: str, test: Test) -> str:
    """The name to advise: that of a link's key, where the test compares a value."""
    relation = guarded.relation(name) if isinstance(test, AttributeTest) else None
    return (relation and relation.key) or name
