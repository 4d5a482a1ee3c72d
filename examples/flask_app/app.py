"""A load-balancer and DNS API under Flask, guarded with decorators. Its load balancers are rows in SQLite.

Set EXAMPLE_SECRET as people.py says, and run it from the repository's root:

    gunicorn examples.flask_app.app:app
"""

import os
from pathlib import Path

from flask import Blueprint, Flask, request
from flask.views import MethodView
from rbac_middleware.adapters.flask import RBAC

from examples.cloud import BALANCER, MONITOR, NODE, CloudError, accounts, checked
from examples.flask_app.models import Balancer, Node, db
from rbac_middleware import Guard, current_access, public, require
from rbac_middleware.identity import BearerToken

app = Flask(__name__, static_folder=None)
app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"  # in memory, so each run starts empty
db.init_app(app)
with app.app_context():
    db.create_all()
api = Blueprint("api", __name__, url_prefix="/v1.0/<account>")

LARGEST = 2**63 - 1  # of SQLite's integers


def load(request, params):
    """The object that the role file's `own` is tested on. Endpoints get it as `access.obj`. None is a 404."""
    if params["id"] > LARGEST:
        return None
    return db.session.scalar(db.select(Balancer).filter_by(account=params["account"], id=params["id"]))


def folder(request, params):
    """A load balancer's folder is its scope, so a role such as `lbaas:admin@emea` counts there."""
    balancer = load(request, params)
    return balancer and balancer.folder


@app.get("/health")
@public
def health():
    return {"status": "ok"}


@api.get("/loadbalancers")
@require("lbaas/loadbalancers", tenant="{account}", deferred=True)
def balancers(account):
    """The database leaves out what the caller may not read, so pages are full and the total is right."""
    allowed = current_access().where("read", Balancer)
    query = db.select(Balancer).filter_by(account=account).where(allowed).order_by(Balancer.id)
    page = db.paginate(query, max_per_page=100)  # reads ?page= and ?per_page=
    return {"total": page.total, "items": [balancer.record() for balancer in page]}


@api.post("/loadbalancers")
@require("lbaas/loadbalancers", tenant="{account}", deferred=True)
def add_balancer(account):
    access, settings = current_access(), checked(BALANCER, request.json)
    balancer = Balancer(account=account, owner=access.subject.id, folder="unfiled", settings=settings)
    access.enforce("create", balancer)  # before it is saved
    db.session.add(balancer)
    db.session.commit()
    return balancer.record(), 201


@require("lbaas/loadbalancers/{id}", tenant="{account}", scope=folder, obj=load, fields=True)
class OneBalancer(MethodView):
    def get(self, account, id):
        access = current_access()
        return access.readable(access.obj, access.obj.record())

    def patch(self, account, id):  # the guard has checked each field of the body
        balancer = current_access().obj
        balancer.settings = checked(balancer.settings, request.json)
        db.session.commit()
        return balancer.record()

    def delete(self, account, id):
        db.session.delete(current_access().obj)
        db.session.commit()
        return "", 204


@api.post("/loadbalancers/<int:id>/move")
@require("lbaas/loadbalancers/{id}", action="update", tenant="{account}", scope=folder, obj=load)
def move(account, id):
    """A move needs write in both folders. The mark checks the one that it leaves."""
    access, destination = current_access(), checked({"folder": "unfiled"}, request.json)["folder"].strip("/")
    access.obj.folder = destination
    access.enforce("update", access.obj)  # before it is saved
    db.session.commit()
    return {"id": id, "folder": destination}


@api.route("/loadbalancers/<int:id>/nodes", methods=["GET", "POST"])  # GET is `read` and POST is `create`
@require("lbaas/loadbalancers/{id}/nodes", tenant="{account}", scope=folder, obj=load)
def nodes(account, id):
    balancer = current_access().obj
    if request.method == "POST":
        balancer.nodes.append(node := Node(settings=checked(NODE, request.json)))
        db.session.commit()
        return node.record(), 201
    return [node.record() for node in balancer.nodes]


@api.delete("/loadbalancers/<int:id>/nodes/<int:node>")
@require("lbaas/loadbalancers/{id}/nodes/{node}", tenant="{account}", scope=folder, obj=load)
def remove_node(account, id, node):
    found = next((each for each in current_access().obj.nodes if each.id == node), None)
    if found is None:
        raise CloudError(404, "not found")
    db.session.delete(found)
    db.session.commit()
    return "", 204


@require("lbaas/loadbalancers/{id}/healthmonitor", tenant="{account}", scope=folder, obj=load)
class Monitor(MethodView):
    def get(self, account, id):
        return current_access().obj.monitor

    def put(self, account, id):
        current_access().obj.monitor = monitor = checked(MONITOR, request.json)
        db.session.commit()
        return monitor

    def delete(self, account, id):
        current_access().obj.monitor = {}
        db.session.commit()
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


@app.errorhandler(OverflowError)
def beyond_the_last_page(error):
    return {"message": "not found"}, 404


api.add_url_rule("/loadbalancers/<int:id>", view_func=OneBalancer.as_view("balancer"))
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
