"""The console's files are served from their folders, and no other file is."""

from pathlib import Path

import pytest

from rbac_middleware import admin

CONSOLE = Path(admin.__file__).with_name("console")


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/rbac.db"


@pytest.fixture(params=["werkzeug-table", "starlette-table"])
def site(request, manage):
    return manage("products: [app]", kind=request.param).site


def test_every_file_of_the_console_is_served(site):
    names = [path.relative_to(CONSOLE).as_posix() for path in CONSOLE.rglob("*") if path.is_file()]
    assert "pages/editor.js" in names
    assert [name for name in names if site(f"GET /admin/{name}").status != 200] == []


def test_no_path_leads_out_of_the_console(site):
    page = next(CONSOLE.parent.parent.glob("cli/*.html"))  # a kind of file that the console does serve
    outside = f"cli/{page.name}"
    paths = [
        f"../../{outside}",
        f"pages/../../../{outside}",
        f"%2e%2e/%2e%2e/{outside}",
        f"..%2f..%2f{outside}",
        f"..%5c..%5c{outside}",
        page.as_posix(),
        "../site.py",
        "pages",
        "pages/",
        "editor.js",
    ]
    assert [path for path in paths if site(f"GET /admin/{path}").status not in (400, 404)] == []
