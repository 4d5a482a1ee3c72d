"""Other engines on the same workload, each in the fastest form that we found.

They are told the kind of object and spared its id, so they match no pattern. Their arguments are made
before the clock starts.
"""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casbin
import cedarpy
from oslo_config import cfg
from oslo_policy import policy as oslo

from .timing import Contender
from .workload import Ask, Workload

CASBIN_MODEL = """
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = g(r.sub, p.sub) && r.obj == p.obj && r.act == p.act
"""


def contender(load: Workload, arguments: Callable[[Ask], tuple[Any, ...]], decide: Callable[..., Any]) -> Contender:
    def prepare() -> tuple[Callable[[], list[bool]], list[bool]]:
        asks = load.asks(1000)
        calls = [arguments(ask) for ask in asks]
        return lambda: [decide(*call) for call in calls], [ask.allowed for ask in asks]

    return prepare


def cedar(load: Workload) -> Contender:
    """One pre-parsed policy, with the grants as entity data."""

    def uid(kind: str, id: str) -> dict[str, str]:
        return {"type": kind, "id": id}

    rule = "permit(principal, action, resource) when { principal in resource };"
    policies = cedarpy.PolicySet.from_str(rule)
    data = [
        {"uid": uid("User", user), "attrs": {}, "parents": [uid("Role", role) for role in roles]}
        for user, roles in load.users.items()
    ]
    data += (
        {"uid": uid("Role", role), "attrs": {}, "parents": [uid("Grant", ":".join(grant)) for grant in grants]}
        for role, grants in load.grants.items()
    )
    entities = cedarpy.Entities.from_json_str(json.dumps(data))

    def arguments(ask: Ask) -> tuple[Any, ...]:
        parts = uid("User", ask.user), uid("Action", ask.action), uid("Grant", f"{ask.kind}:{ask.action}")
        return (dict(zip(("principal", "action", "resource"), parts, strict=True)),)

    return contender(load, arguments, lambda request: cedarpy.is_authorized(request, policies, entities).allowed)


def indexed_enforcer(grants: dict[str, list[tuple[str, str]]], users: dict[str, Any]) -> casbin.FastEnforcer:
    """Casbin with its rules indexed by object and action."""
    lines = [f"p, {role}, {kind}, {action}" for role, rules in grants.items() for kind, action in rules]
    lines += (f"g, {user}, {role}" for user, roles in users.items() for role in roles)
    with tempfile.TemporaryDirectory() as folder:
        model, policy = Path(folder, "model.conf"), Path(folder, "policy.csv")
        model.write_text(CASBIN_MODEL)
        policy.write_text("\n".join(lines))
        return casbin.FastEnforcer(str(model), str(policy), cache_key_order=[1, 2])


def fast_casbin(load: Workload) -> Contender:
    enforcer = indexed_enforcer(load.grants, load.users)
    return contender(load, lambda ask: (ask.user, ask.kind, ask.action), enforcer.enforce)


def oslo_policy(load: Workload) -> Contender:
    """A rule of role checks for each kind and action, with no file to look at."""
    rules = {":".join(grant): " or ".join(f"role:{role}" for role in roles) for grant, roles in load.holders().items()}
    enforcer = oslo.Enforcer(cfg.ConfigOpts(), rules=oslo.Rules.from_dict(rules), use_conf=False)
    return contender(
        load, lambda ask: (f"{ask.kind}:{ask.action}", {}, {"roles": load.users[ask.user]}), enforcer.enforce
    )


PEERS = {"cedarpy": cedar, "pycasbin's FastEnforcer": fast_casbin, "oslo.policy": oslo_policy}
