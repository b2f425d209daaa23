import pytest

from slotwise.serve.pages import portal_path
from tests.slotwise.serve.pages.people import Shop, Visitor
from tests.slotwise.serve.servers import ADMIN


@pytest.fixture
def shop(local_server):
    return Shop(local_server)


@pytest.fixture
def any_shop(server):
    return Shop(server)


@pytest.fixture
def visitor(page):
    """No script may fail, and the policy may block nothing."""
    faults = []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda told: "Policy" in told.text and faults.append(told.text))
    yield Visitor(page)
    assert faults == []


@pytest.fixture
def portal(visitor):
    def open(shop, seller, screen=None):
        key = shop.server.post("/v1/seller-keys", {"advertiser": seller})["key"]
        visitor.page.goto(shop.server.url + portal_path(seller, key))
        visitor.sees("Your ads")
        if screen:
            visitor.follows(screen)
        return visitor

    return open


@pytest.fixture
def console(visitor):
    def open(shop, address=""):
        visitor.page.add_init_script(f"sessionStorage.setItem('admin', '\"{ADMIN}\"')")
        visitor.page.goto(f"{shop.server.url}/#/{address}")
        return visitor

    return open
