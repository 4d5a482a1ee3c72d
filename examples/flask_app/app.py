"""A load-balancer and DNS API under Flask, guarded with decorators.

Set EXAMPLE_SECRET as people.py says, and run it from the repository's root:

    gunicorn examples.flask_app.app:app
"""

import os
from pathlib import Path

from flask import Blueprint, Flask, request
from flask.views import MethodView
from rbac_middleware.adapters.flask import RBAC

from examples.cloud import CloudError, accounts, checked
from rbac_middleware import Guard, current_access, public, require
from rbac_middleware.identity import BearerToken

app = Flask(__name__, static_folder=None)
api = Blueprint("api", __name__, url_prefix="/v1.0/<account>")


def folder(request, params):
    """A load balancer's folder is its scope, so a role such as `lbaas:admin@emea` counts there. None is a 404."""
    return accounts[params["account"]].folder_of(params["id"])


@app.get("/health")
@public
def health():
    return {"status": "ok"}


@api.route("/loadbalancers", methods=["GET", "POST"])
@require("lbaas/loadbalancers", tenant="{account}")  # GET is `read` and POST is `create`
def balancers(account):
    if request.method == "POST":
        return accounts[account].balancers.add(request.json), 201
    return accounts[account].balancers.all()


@require("lbaas/loadbalancers/{id}", tenant="{account}", scope=folder, fields=True)
class Balancer(MethodView):
    def get(self, account, id):
        return current_access().readable(f"lbaas/loadbalancers/{id}", accounts[account].balancers.get(id))

    def patch(self, account, id):  # the guard has checked each field of the body
        return accounts[account].balancers.change(id, request.json)

    def delete(self, account, id):
        accounts[account].remove_balancer(id)
        return "", 204


@api.post("/loadbalancers/<int:id>/move")
@require("lbaas/loadbalancers/{id}", action="update", tenant="{account}", scope=folder)
def move(account, id):
    """A move needs write in both folders. The mark checks the one that it leaves."""
    destination = checked({"folder": "unfiled"}, request.json)["folder"]
    current_access().enforce("update", f"lbaas/loadbalancers/{id}", scope=destination)
    return accounts[account].move(id, destination)


@api.route("/loadbalancers/<int:id>/nodes", methods=["GET", "POST"])
@require("lbaas/loadbalancers/{id}/nodes", tenant="{account}", scope=folder)
def nodes(account, id):
    if request.method == "POST":
        return accounts[account].nodes(id).add(request.json), 201
    return accounts[account].nodes(id).all()


@api.delete("/loadbalancers/<int:id>/nodes/<int:node>")
@require("lbaas/loadbalancers/{id}/nodes/{node}", tenant="{account}", scope=folder)
def remove_node(account, id, node):
    accounts[account].nodes(id).remove(node)
    return "", 204


@require("lbaas/loadbalancers/{id}/healthmonitor", tenant="{account}", scope=folder)
class Monitor(MethodView):
    def get(self, account, id):
        return accounts[account].monitor(id)

    def put(self, account, id):
        return accounts[account].set_monitor(id, request.json)

    def delete(self, account, id):
        accounts[account].remove_monitor(id)
        return "", 204


@api.route("/zones", methods=["GET", "POST"])
@require("dns/zones", tenant="{account}")
def zones(account):
    if request.method == "POST":
        return accounts[account].zones.add(request.json), 201
    return current_access().filter(accounts[account].zones.all(), "read", lambda zone: f"dns/zones/{zone['name']}")


@api.delete("/zones/<name>")
@require("dns/zones/{name}", tenant="{account}")
def remove_zone(account, name):
    accounts[account].zones.remove(name)
    return "", 204


@api.route("/profiles/<user>", methods=["GET", "PUT"])
@require("profiles/{user}", tenant="{account}")
def profile(account, user):
    return accounts[account].set_profile(user, request.json if request.method == "PUT" else {})


@app.errorhandler(CloudError)
def cloud_error(error):
    return {"message": error.message}, error.status


api.add_url_rule("/loadbalancers/<int:id>", view_func=Balancer.as_view("balancer"))
api.add_url_rule("/loadbalancers/<int:id>/healthmonitor", view_func=Monitor.as_view("monitor"))
app.register_blueprint(api)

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
RBAC(app, guard)
