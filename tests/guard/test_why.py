"""The log says why a request was refused, and a slip is named where it is made."""

from typing import Annotated

import fastapi
import pytest
from django.test import override_settings
from rbac_middleware.adapters.starlette import RBAC
from starlette.testclient import TestClient

from rbac_middleware import ConfigurationError, Guard, Subject, authenticated, current_access, parse_policy, require

from ..support.apps import MARKED, ROUTED, Endpoint, Site, who

ROLES = """
products: [shop]
conditions:
  own: {owner: "{subject}", project.is_open: true}
  keyed: {key: "{context.key}"}
  dear: {project.price: 7}
roles:
  clerk: {permissions: {shop: read}}
  buyer: {permissions: {shop/orders: {if own: all}}}
  courier: {permissions: {shop/orders: {if keyed: all}}}
"""
ORDERS = Endpoint("GET,DELETE /orders/{id}", "shop/orders/{id}")


def in_debug_mode(site, *request):
    site.app.debug = True
    with override_settings(DEBUG=True) if "django" in site.kind else pytest.MonkeyPatch.context():
        return site(*request)


def site_of(kind, endpoint, **options):
    return Site(kind, ROLES, [endpoint], **{"context": lambda request, params: {}, **options})


@pytest.mark.parametrize("kind", [*ROUTED, "plaindjango-table"])
def test_only_debug_mode_logs_the_explanation_and_it_is_never_sent(kind, caplog):
    site = site_of(kind, ORDERS)
    quiet = site("DELETE /orders/7", "clerk")
    assert "1. request" not in caplog.text
    assert in_debug_mode(site, "DELETE /orders/7", "clerk").body == quiet.body
    (message,) = [each for each in caplog.messages if "1. request" in each]
    assert message.startswith("DELETE /orders/7 was refused with 403 (no_grant).")
    assert message.endswith("clerk has no rule for this\nrefused: no_grant")


@pytest.mark.parametrize(
    ("endpoint", "roles", "options", "said"),
    [
        (ORDERS, [], {}, "401 (unauthenticated). Debug mode logs why:\nNo identity source found"),
        (ORDERS, ["clerk"], {"mode": "shadow"}, "but for shadow mode (no_grant). Debug mode logs why:\n1. request"),
        (Endpoint(ORDERS.route, None), ["clerk"], {}, "neither a mark nor an entry"),
        (
            Endpoint(ORDERS.route, {"target": "shop/orders/{id}", "conceal": True}),
            ["buyer"],
            {},
            "concealed with a 404",
        ),
        (
            Endpoint(ORDERS.route, "authenticated", lambda params, body: current_access().enforce("grant", "shop/x")),
            ["clerk"],
            {},
            "asks to grant shop/x",
        ),
    ],
)
def test_each_kind_of_refusal_is_logged_once(endpoint, roles, options, said, caplog):
    in_debug_mode(site_of("flask-marks", endpoint, **options), "DELETE /orders/7", *roles)
    (message,) = [each for each in caplog.messages if "Debug mode" in each]
    assert said in message


@pytest.mark.parametrize("kind", MARKED)
def test_an_endpoint_can_ask_for_the_same_explanation(kind, caplog):
    def handler(params, body):
        said.append(current_access().explain("delete", "shop/orders/7", obj={"owner": "bo"}))
        current_access().enforce("delete", "shop/orders/7", obj={"owner": "bo"})

    said = []
    in_debug_mode(site_of(kind, Endpoint("GET /x", "authenticated", handler)), "GET /x", "buyer")
    (message,) = [each for each in caplog.messages if "Debug mode" in each]
    assert (message.partition("\n")[2], "it is `bo`" in message) == (said[0], True)


class Order:
    def __init__(self):
        self.read = []

    def __getattr__(self, name):
        self.read.append(name)
        return {"owner": "bo", "key": "s3cret", "project": {"is_open": True}}[name]


@pytest.mark.parametrize("kind", MARKED)
def test_the_log_reads_nothing_more_of_the_object_and_has_no_value_of_the_context(kind, caplog):
    order = Order()
    endpoint = Endpoint(ORDERS.route, {"target": "shop/orders/{id}", "obj": lambda request, params: order})
    site = site_of(kind, endpoint, context=lambda request, params: {"key": "other-s3cret"})
    for role in "buyer", "courier":
        site.app.debug, order.read = False, []
        site("DELETE /orders/7", role)
        quiet, order.read = order.read, []
        assert in_debug_mode(site, "DELETE /orders/7", role).status == 403
        assert (order.read, "project" in quiet) == (quiet, False)
    assert ("it is `bo`" in caplog.text, "it is hidden" in caplog.text, "s3cret" in caplog.text) == (True, True, False)


def test_a_role_that_the_policy_lacks_is_named_once(caplog):
    site = site_of("flask-marks", ORDERS)
    for roles in ["Clerk"], ["Clerk"], ["janitor"], ["clerk", "offline_access"], ["clerk", "buyers"]:
        site("DELETE /orders/7", " ".join(roles))
    said = [each.partition("the role ")[2] for each in caplog.messages if "sign-in gave" in each]
    assert [each.replace(", which the policy does not offer", "") for each in said] == [
        "`Clerk`: did you mean `clerk`? This is logged once.",
        "`janitor`: define it, or map a group to a role. This is logged once.",
        "`buyers`: did you mean `buyer`? This is logged once.",
    ]


@pytest.mark.parametrize("kind", MARKED)
def test_an_unknown_product_in_a_mark_is_a_warning(kind, caplog):
    endpoints = [Endpoint("GET /a", "shpo/a"), Endpoint("GET /b/{name}", "{name}/b"), Endpoint("GET /c", "rbac/roles")]
    assert Site(kind, "products: [shop]", endpoints)("GET /a", "shop:admin").status == 403
    assert [each for each in caplog.messages if "product" in each] == [
        "GET /a: the mark names the unknown product `shpo`: did you mean `shop`?"
    ]


def by_default(request, params, session=fastapi.Depends(dict)):  # noqa: B008
    return session


def by_annotation(id, session: Annotated[dict, fastapi.Depends(dict)]):
    return session


@pytest.mark.parametrize(
    ("dependency", "mark", "said"),
    [
        (require("shop"), authenticated, r"/x: a mark in Depends\(...\) does nothing"),
        (authenticated, require("shop"), "a mark in Depends"),
        (lambda: None, require("shop", obj=by_default), "`by_default` asks for `session` with Depends.*deferred=True"),
        (lambda: None, require(by_annotation), "`by_annotation` asks for `session`"),
    ],
)
def test_a_mark_that_is_mixed_with_depends_stops_start_up(dependency, mark, said):
    app, router = fastapi.FastAPI(openapi_url=None), fastapi.APIRouter(dependencies=[fastapi.Depends(dependency)])
    router.get("/x")(mark(lambda: None))
    app.include_router(router)
    RBAC(app, Guard(parse_policy({"products": ["shop"]}), identity=who))
    with pytest.raises(ConfigurationError, match=said), TestClient(app):
        pass


def test_a_deferred_route_names_the_limit_that_refused(caplog):
    endpoint = Endpoint("GET /orders", {"target": "shop/orders", "deferred": True})
    site = site_of("flask-marks", endpoint, identity=lambda request: Subject("ana", ["buyer"], limited_to=["clerc"]))
    assert in_debug_mode(site, "GET /orders").outcome == (403, "above_limit")
    assert "but it is limited to `clerc`, which allows none of it" in caplog.text
    assert "no_grant" not in caplog.text
