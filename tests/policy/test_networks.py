"""A network of several ranges holds their addresses, and none from the gaps between."""

from itertools import permutations

import pytest

from rbac_middleware import PolicyError, Subject, parse_policy

RANGES = ["10.0.0.0/24", "10.0.0.64/26", "10.0.1.0/24", "10.0.3.7", "10.0.5.0/24"]
INSIDE = ["10.0.0.0", "10.0.0.70", "10.0.0.200", "10.0.1.0", "10.0.1.255", "10.0.3.7", "10.0.5.255"]
OUTSIDE = ["9.255.255.255", "10.0.2.0", "10.0.3.6", "10.0.3.8", "10.0.4.255", "10.0.6.0"]


def admitted(lines, network):
    role = {"source_ip_filter": lines, "permissions": {"wiki": "read"}}
    policy = parse_policy({"networks": {"site": network}, "roles": {"a": role}})
    return [ip for ip in INSIDE + OUTSIDE if policy.check(Subject("ana", ["a"]), "read", "wiki", ip=ip)]


def test_ranges_may_nest_touch_or_lie_apart_in_any_order():
    for ranges in map(list, permutations(RANGES)):
        assert admitted(["allow site"], ranges) == INSIDE
        assert admitted(["deny site", "allow any"], ranges) == OUTSIDE


def test_a_disabled_network_still_denies():
    assert admitted(["deny site", "allow any"], {"addresses": RANGES, "enabled": False}) == OUTSIDE


@pytest.mark.parametrize("wrong", ["10.0.3.7/", "10.0.3.7/33", "10.0.3.7/+32"])
def test_a_prefix_length_is_never_guessed(wrong):
    assert admitted(["allow site"], ["10.0.3.7/32"]) == ["10.0.3.7"]
    with pytest.raises(PolicyError, match="is not a CIDR"):
        admitted(["allow site"], [wrong])
