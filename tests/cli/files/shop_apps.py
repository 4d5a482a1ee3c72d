import fastapi
import flask
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware

from rbac_middleware import Guard, authenticated, require

print("starting up", flush=True)
guard = Guard("shop.yaml", identity=lambda request: None, reload=False)


def invoice_of(request, params):
    return "shop/invoices"


def add_routes(app, angled):
    for number, (method, path, mark) in enumerate(
        [
            ("get", "/files/{name}", lambda view: view),
            ("get", "/forgotten", lambda view: view),
            ("get", "/health", lambda view: view),
            ("delete", "/invoices/{id}", require(invoice_of)),
            ("get", "/me", authenticated),
            ("get", "/orders", require("shop/orders")),
            ("put", "/orders/{id}", require("shop/orders/{id}", scope="{id}", fields=True)),
        ]
    ):

        def view():
            return "ok"

        view.__name__ = f"view{number}"
        getattr(app, method)(path.replace("{", "<").replace("}", ">") if angled else path)(mark(view))


def create_flask():
    app = flask.Flask(__name__, static_folder=None)
    add_routes(app, angled=True)
    RBAC(app, guard)
    return app


api, router = fastapi.FastAPI(openapi_url=None), fastapi.APIRouter()
add_routes(router, angled=False)
api.include_router(router)
api.add_middleware(RBACMiddleware, guard=guard)
bare = flask.Flask(__name__)
