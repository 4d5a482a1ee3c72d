from fastapi import APIRouter, FastAPI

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
