"""A load-balancer and DNS API under Starlette, guarded by the `routes` table in roles.yaml.

The routes of one load balancer have decorators instead, because their scope is looked up.
Set EXAMPLE_SECRET as people.py says, and run it from the repository's root:

    uvicorn --no-proxy-headers examples.starlette_app.app:app
"""

import os
from pathlib import Path

from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette.applications import Starlette
from starlette.endpoints import HTTPEndpoint
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route

from examples.cloud import CloudError, accounts, checked
from rbac_middleware import Guard, current_access, require
from rbac_middleware.identity import BearerToken


def folder(request, params):
    """A load balancer's folder is its scope, so a role such as `lbaas:admin@emea` counts there. None is a 404."""
    return accounts[params["account"]].folder_of(params["id"])


def account_of(request):
    return accounts[request.path_params["account"]]


async def body_of(request):
    try:
        return await request.json()
    except ValueError:
        raise CloudError(400, "send JSON") from None


async def health(request):
    return JSONResponse({"status": "ok"})


async def list_or_add(request, collection):
    if request.method == "POST":
        return JSONResponse(collection.add(await body_of(request)), 201)
    return JSONResponse(collection.all())


async def balancers(request):
    return await list_or_add(request, account_of(request).balancers)


@require("lbaas/loadbalancers/{id}", tenant="{account}", scope=folder, fields=True)
class Balancer(HTTPEndpoint):
    async def get(self, request):
        balancer = account_of(request).balancers.get(request.path_params["id"])
        return JSONResponse(current_access().readable(f"lbaas/loadbalancers/{balancer['id']}", balancer))

    async def patch(self, request):  # the guard has checked each field of the body
        return JSONResponse(account_of(request).balancers.change(request.path_params["id"], await body_of(request)))

    async def delete(self, request):
        account_of(request).remove_balancer(request.path_params["id"])
        return Response(status_code=204)


@require("lbaas/loadbalancers/{id}", action="update", tenant="{account}", scope=folder)
async def move(request):
    """A move needs write in both folders. The mark checks the one that it leaves."""
    id, destination = request.path_params["id"], checked({"folder": "unfiled"}, await body_of(request))["folder"]
    current_access().enforce("update", f"lbaas/loadbalancers/{id}", scope=destination)
    return JSONResponse(account_of(request).move(id, destination))


@require("lbaas/loadbalancers/{id}/nodes", tenant="{account}", scope=folder)
async def nodes(request):
    return await list_or_add(request, account_of(request).nodes(request.path_params["id"]))


@require("lbaas/loadbalancers/{id}/nodes/{node}", tenant="{account}", scope=folder)
async def remove_node(request):
    account_of(request).nodes(request.path_params["id"]).remove(request.path_params["node"])
    return Response(status_code=204)


@require("lbaas/loadbalancers/{id}/healthmonitor", tenant="{account}", scope=folder)
class Monitor(HTTPEndpoint):
    async def get(self, request):
        return JSONResponse(account_of(request).monitor(request.path_params["id"]))

    async def put(self, request):
        return JSONResponse(account_of(request).set_monitor(request.path_params["id"], await body_of(request)))

    async def delete(self, request):
        account_of(request).remove_monitor(request.path_params["id"])
        return Response(status_code=204)


async def zones(request):
    collection = account_of(request).zones
    if request.method == "POST":
        return await list_or_add(request, collection)
    return JSONResponse(current_access().filter(collection.all(), "read", lambda zone: f"dns/zones/{zone['name']}"))


async def remove_zone(request):
    account_of(request).zones.remove(request.path_params["name"])
    return Response(status_code=204)


async def profile(request):
    fields = await body_of(request) if request.method == "PUT" else {}
    return JSONResponse(account_of(request).set_profile(request.path_params["user"], fields))


async def cloud_error(request, error):
    return JSONResponse({"message": error.message}, error.status)


api = [
    Route("/loadbalancers", balancers, methods=["GET", "POST"]),
    Route("/loadbalancers/{id:int}", Balancer),
    Route("/loadbalancers/{id:int}/move", move, methods=["POST"]),
    Route("/loadbalancers/{id:int}/nodes", nodes, methods=["GET", "POST"]),
    Route("/loadbalancers/{id:int}/nodes/{node:int}", remove_node, methods=["DELETE"]),
    Route("/loadbalancers/{id:int}/healthmonitor", Monitor),
    Route("/zones", zones, methods=["GET", "POST"]),
    Route("/zones/{name}", remove_zone, methods=["DELETE"]),
    Route("/profiles/{user}", profile, methods=["GET", "PUT"]),
]
app = Starlette(
    routes=[Route("/health", health), Mount("/v1.0/{account}", routes=api)],
    exception_handlers={CloudError: cloud_error},
)

# With an identity provider, its issuer takes the place of `key` and `algorithms`.
who = BearerToken(
    issuer="example",
    audience="cloud",
    key=os.environ["EXAMPLE_SECRET"],
    algorithms=["HS256"],
    roles="roles",
    tenant="account",
)
guard = Guard(Path(__file__).with_name("roles.yaml"), identity=who, trusted_proxies=())
app.add_middleware(RBACMiddleware, guard=guard)
