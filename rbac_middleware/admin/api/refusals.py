"""Which changes to a user would be refused to the caller, so that the console does not offer them."""

from contextlib import ExitStack, suppress
from dataclasses import replace

from sqlalchemy import Connection

from ..delegation.authority import AdminError, Authority, not_found
from ..store.entries import SECRET, Changes, Key, fields_of, is_disabled
from ..store.lookups import OutOfTime
from ..store.overlay import Overlay
from .calls import Call, Reply, as_json

_SOME_HASH = "pbkdf2:sha256:1$trial$" + "0" * 64


def refusals(call: Call, key: Key) -> Reply:
    """Each change is tried as a preview. One for which the caller lacks the plain right is left out.

    So is one that would wait for roles to compile, since the console asks this before it lets anyone be disabled.
    """
    authority, body = call.authority, call.store.as_stored.body(key)
    authority.require("read", key, [])
    if body is None:
        raise not_found(key)
    fields = fields_of(key, body)
    trials: dict[str, object] = {}
    if authority.decide("delete", key):
        trials["delete"] = None
    if authority.decide("update", key, ["enabled"]) and authority.decide("read", key, ["enabled"]):
        trials["enabled"] = {**fields, "enabled": is_disabled(key, body)}
    if authority.may_set_password(key) and "dn" not in fields:
        trials["password"] = {**fields, SECRET: _SOME_HASH}
    found = {name: _refusal(call, key, new, is_password=name == "password") for name, new in trials.items()}
    return as_json({name: detail for name, detail in found.items() if detail})


def _refusal(call: Call, key: Key, body: object, *, is_password: bool) -> str | None:
    def propose(connection: Connection, overlay: Overlay, authority: Authority) -> Changes:
        stack.enter_context(overlay.hurried())
        return {key: body}

    edit = replace(call.edit(), preview=True)
    try:
        with ExitStack() as stack, suppress(OutOfTime):
            edit.commit(propose, within=key.tenant, only_users=True, is_password=is_password)
    except AdminError as error:
        return error.detail if error.status == 403 or error.reason == "lock_out" else None
    return None
