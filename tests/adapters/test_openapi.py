import pytest
from fastapi import APIRouter, Depends, FastAPI
from fastapi.security import APIKeyHeader, OAuth2PasswordBearer

from rbac_middleware import authenticated, public, require

from .test_starlette import guarded


def test_each_operation_has_its_requirement_its_refusals_and_a_way_to_sign_in():
    app, router, mounted = FastAPI(), APIRouter(), FastAPI()
    router.delete("/{id}", description="Removes it.")(require("blog/posts/{id}")(lambda id: None))
    app.include_router(router, prefix="/posts")
    app.get("/health")(public(lambda: None))
    app.get("/me")(authenticated(lambda: None))
    app.get("/forgotten")(lambda: None)
    mounted.get("/{name:path}")(lambda name: None)
    app.mount("/files", mounted)
    ask = guarded(app, 'routes: {/openapi.json: public, /files/openapi.json: public, "/files/{f:path}": "files/{f}"}')
    ask("GET /openapi.json")
    document = ask("GET /openapi.json").json
    paths = document["paths"]
    delete = paths["/posts/{id}"]["delete"]
    assert delete["description"] == "Removes it.\n\nRequires `delete` on `blog/posts/{id}`."
    assert delete["x-rbac"] == [{"action": "delete", "target": "blog/posts/{id}"}]
    assert (delete["security"], set(delete["responses"])) == ([{"rbac_bearer": []}], {"200", "401", "403", "422"})
    assert document["components"]["securitySchemes"] == {"rbac_bearer": {"type": "http", "scheme": "bearer"}}
    assert set(document["components"]["schemas"]["RBACProblem"]["properties"]) == set(ask("GET /me").json)
    assert ("security" in paths["/health"]["get"], paths["/health"]["get"]["x-rbac"]) == (False, ["public"])
    assert paths["/me"]["get"]["description"] == "Requires a signed-in caller."
    assert paths["/forgotten"]["get"]["description"] == "Refused: it has no access rule."
    assert ask("GET /files/openapi.json").json["paths"]["/{name}"]["get"]["x-rbac"][0]["target"] == "files/{name:path}"


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        (APIKeyHeader(name="x-key"), {"APIKeyHeader": [], "rbac_bearer": []}),
        (OAuth2PasswordBearer("/token"), {"OAuth2PasswordBearer": []}),
    ],
)
def test_an_operation_with_a_scheme_of_its_own_still_sends_the_guards_credentials(scheme, expected):
    app = FastAPI()
    app.get("/me", dependencies=[Depends(scheme)])(authenticated(lambda: None))
    document = guarded(app, "routes: {/openapi.json: public}")("GET /openapi.json").json
    assert document["paths"]["/me"]["get"]["security"] == [expected]
