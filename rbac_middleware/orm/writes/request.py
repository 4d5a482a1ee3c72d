"""The writes of one request: which models are judged, what is exempt, and what is left to do before it answers."""

import logging
from collections.abc import Callable, Collection
from typing import Protocol

from ...errors import AccessDenied, ConfigurationError
from ..libraries import guarded_model
from ..models import SETTINGS, GuardedModel, is_guarded
from .exemptions import Exemptions
from .needs import Caller
from .write import Key, Names

log = logging.getLogger("rbac_middleware")

_BULK = (
    "{statement} on {model} has no rows to judge, so `check_writes` does not run it. To allow it, first call "
    "`access.exempt({model})`. If it changes rows that exist, also filter it with `access.where(action, {model})`"
)
_BULK_OF_LINKS = (
    "{statement} on {links} changes `{model}.{field}` and has no rows to judge, so `check_writes` does not run it. "
    'To allow it, check the rows yourself, and first call `access.exempt({model}, "{field}")`'
)


class Unfinished(Protocol):
    """A session or a transaction in which the request may have writes that are not judged yet."""

    def has_work(self) -> bool:
        """Whether `finish` has anything to do. It makes no query."""

    def finish(self) -> None:
        """Flush and judge. Roll back what has been refused, if that is still to do."""

    async def finish_from_loop(self) -> None:
        """The same, for async code."""

    def forget(self) -> None:
        """The request has ended. Any work that is still left stays its own, until the transaction ends."""


class RequestWrites:
    """Where `check_writes` does not hold, only the models in `views` are judged."""

    def __init__(self, caller: Caller) -> None:
        self.caller = caller
        self.views: list[GuardedModel] = []  # those of Django's mixins, with their views' settings
        self.judges_views = False  # whether the mixins judge those models' writes now, as they do not under GET
        self.exemptions = Exemptions()
        self.created: set[Key] = set()  # the rows that it has inserted
        self.unfinished: dict[Unfinished, None] = {}  # a library adds to it, and may take away
        self.refused: AccessDenied | None = None  # the first refusal. The request gets it even if the app swallows it

    @property
    def is_checked(self) -> bool:
        return self.caller.is_checked

    def guarded(self, model: type) -> GuardedModel | None:
        """How rows of this class are judged, if they are."""
        for each in self.views if self.judges_views or self.is_checked else ():
            if issubclass(model, each.model):
                is_enforced = self.is_checked and not self.caller.is_shadow
                return guarded_model(model) if is_enforced and _is_placed_apart(model, each.model) else each
        return guarded_model(model) if self.is_checked else None

    @property
    def owed_refusal(self) -> AccessDenied | None:
        """One that the app has caught, and that will still be the answer. No more is stored for such a request."""
        caller = self.caller
        return self.refused if caller.is_checked and not (caller.is_shadow or caller.has_answer) else None

    def is_binding(self, guarded: GuardedModel) -> bool:
        """In shadow mode a refusal is only recorded, but the mixins still refuse."""
        return not self.caller.is_shadow or (self.judges_views and guarded in self.views)

    def accounts_for_deletion(self, model: type, row: object, key: Key | None = None) -> bool:
        """Whether the keys and links that lead to a deleted row may go with it, and need no check of their own.

        They may if that deletion is judged or exempt. Only `check_writes` asks for more than the deletion.
        """
        if not self.is_checked or (self.caller.is_shadow and self.judges_views):
            return True
        return self.guarded(model) is not None or self.exemptions.of([model], row, key).is_whole

    def check_bulk(self, statement: str, models: Collection[type], fields: Collection[Names] | None = None) -> None:
        """Raises ConfigurationError for a statement that may write guarded rows which are not exempt.

        `models` are all the classes that its rows can be. `fields` are what it sets, if it only changes rows.
        """
        if model := self._not_exempt(models, fields):
            self.cannot_judge(_BULK.format(statement=statement, model=model.__name__))

    def check_bulk_of_links(self, statement: str, links: type, models: Collection[type], field: str) -> None:
        """The same, for a statement on `links`, whose rows make up a many-to-many field of `models`."""
        if not self.exemptions.of([links]).is_whole and (model := self._not_exempt(models, [(field,)])):
            names = {"links": links.__name__, "model": model.__name__}
            self.cannot_judge(_BULK_OF_LINKS.format(statement=statement, field=field, **names))

    def _not_exempt(self, models: Collection[type], fields: Collection[Names] | None) -> type | None:
        for model in models if self.is_checked else ():
            exempt = self.exemptions.of([model])
            if guarded_model(model) and not (exempt.is_whole or (fields and all(map(exempt.covers, fields)))):
                return model
        return None

    def cannot_judge(self, why: str) -> None:
        """Raises ConfigurationError, except in shadow mode."""
        if not self.caller.is_shadow:
            raise ConfigurationError(why)
        log.warning("Shadow mode let a write through. %s", why)

    async def finish(self, is_async: bool) -> None:
        """Before an answer below 400 starts. It raises what flushing or judging does."""
        for each in list(self.unfinished):
            await _finish(each, is_async)

    async def end(self, is_async: bool) -> None:
        """Whatever is still open is judged now, since whoever commits it later is not this request."""
        try:
            for each in list(self.unfinished):
                try:
                    await _finish(each, is_async)
                except Exception as error:
                    log.warning("A request left writes uncommitted, and they are rolled back: %s", type(error).__name__)
        finally:
            for each in list(self.unfinished):
                each.forget()
            self.unfinished.clear()


def _is_placed_apart(model: type, base: type) -> bool:
    """Whether a guarded subclass says for itself where its rows are."""
    return is_guarded(model) and any(getattr(model, name, None) is not getattr(base, name, None) for name in SETTINGS)


async def _finish(unfinished: Unfinished, is_async: bool) -> None:
    if unfinished.has_work():
        if is_async:
            await unfinished.finish_from_loop()
        else:
            unfinished.finish()


Current = Callable[[], RequestWrites | None]  # those of the request being served, if its writes may be judged
