import contextlib

import pytest
from playwright.sync_api import expect, sync_playwright

from ..support.servers import program
from .site import OWNER, POLICY, Site, Visitor, cookie_for, under_flask

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="package")  # no wider: Playwright keeps an event loop running in this thread
def browser():
    path = program("chromium-headless-shell")
    expect.set_options(timeout=30_000)  # against hanging, not a measure of speed
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def start(tmp_path, cheap_hashes):
    """Starts an app. All those of one test share a store."""
    with contextlib.ExitStack() as stack:

        def start(policy=POLICY, identity=(), tenant=None, prefix="/admin", trusted_proxies=(), under=under_flask):
            site = Site(
                tmp_path, policy, identity, tenant, prefix, under, trusted_proxies=trusted_proxies, reload=False
            )
            stack.callback(site.stop)
            return site

        yield start


@pytest.fixture
def site(start):
    return start()


@pytest.fixture
def visit(browser, start):
    """Gives a visitor, signed in by cookie unless `user` is None. Any fault in its page fails the test."""
    visitors = []

    def visit(url, user="root", roles=(OWNER,), tenant=None, **options):
        context = browser.new_context(**options)
        if user is not None:
            context.add_cookies([{"name": "who", "value": cookie_for(user, roles, tenant), "url": url}])
        visitors.append(Visitor(context, url))
        return visitors[-1]

    yield visit
    for visitor in visitors:
        visitor.page.context.close()
    assert [fault for visitor in visitors for fault in visitor.faults] == []


@pytest.fixture
def owner(site, visit):
    return visit(site.url)
