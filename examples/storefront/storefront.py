"""A tiny shop in front of `slotwise serve`: it shows ads, and reports clicks and orders.

README.md says how to run it.
"""

import json
import os
import re
import secrets
import sys
import time
from html import escape
from http.client import HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from queue import SimpleQueue
from threading import Thread
from urllib.error import HTTPError
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import Request, urlopen

SLOTWISE = os.environ.get("SLOTWISE_URL", "http://127.0.0.1:8080")
CATALOG = {
    "trail-boots": ("Trail boots", "129.00"),
    "rain-boots": ("Rain boots", "49.90"),
    "work-boots": ("Work boots", "89.00"),
    "dome-tent": ("Dome tent", "199.00"),
    "ridge-tent": ("Ridge tent", "149.00"),
}
SEARCH_BOX = '<form action="/"><input name="q" placeholder="boots"> <button>Search</button></form>'
# No reply, or half of one.
FAILURES = (OSError, HTTPException, ValueError)
# Not http.cookies, which gives up at another app's cookie that holds JSON.
USER_COOKIE = re.compile(r"(?:^|;)\s*user=([0-9A-Za-z]+)\s*(?:;|$)")

# A real shop keeps these in its database, so that they outlive a restart.
outbox = SimpleQueue()


def slotwise(route, message, timeout):
    headers = {"Content-Type": "application/json"}
    if key := os.environ.get("SLOTWISE_API_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    request = Request(f"{SLOTWISE}/v1/{route}", json.dumps(message).encode(), headers)
    with urlopen(request, timeout=timeout) as response:
        return json.load(response)


def warn(problem):
    print(f"slotwise: {problem}", file=sys.stderr)


def deliver_events():
    """Apart from the pages, so that no shopper waits. One that is sent twice counts once."""
    while True:
        event, pause = outbox.get(), 0.1
        while not is_settled(event):
            time.sleep(pause)
            pause = min(2 * pause, 10)


def is_settled(event):
    """Whether slotwise has taken the event, or has refused it for good."""
    try:
        rejects = slotwise("events", event, timeout=30)["rejects"]
    except FAILURES as error:
        warn(f"{event['type']}: {error!r}")
        return isinstance(error, HTTPError) and error.code in (400, 413)
    for reject in rejects:
        warn(f"{event['type']}: {reject['reason']}")
    return all(reject["code"] != "overloaded" for reject in rejects)


def search(user, text):
    query = {"text": text, "user": user, "slots": 2, "gaps": False}
    try:
        winners = slotwise("auctions", query, timeout=5)["winners"]
    except FAILURES as error:
        warn(f"auction: {error!r}")
        winners = []  # A shop goes on selling when it gets no ads.
    ads = [ad for ad in winners if ad.get("product") in CATALOG]
    for ad in ads:
        outbox.put({"type": "win", "token": ad["token"]})
    items = [link(ad["product"], token=ad["token"]) + " <small>Sponsored</small>" for ad in ads]
    items += [link(id) for id, (name, _) in CATALOG.items() if text.lower() in name.lower()]
    return "<ul>" + "".join(f"<li>{item}</li>" for item in items) + "</ul>"


def link(product, **more):
    address = "/product?" + urlencode({"id": product, **more})
    return f'<a href="{escape(address)}">{CATALOG[product][0]}</a>'


def show_product(product, token):
    if token:  # A reload sends the click again, and it is billed once all the same.
        outbox.put({"type": "click", "token": token})
    name, price = CATALOG[product]
    # The order's id is chosen now, so that sending the form twice makes one order.
    address = "/order?" + urlencode({"id": product, "order": secrets.token_hex(8)})
    form = f'<form method="post" action="{escape(address)}"><button>Buy</button></form>'
    return f"<h2>{name}</h2><p>{price}</p>{form}"


def order(user, product, order_id):
    """Every order is sent, whether or not an ad led to it. slotwise finds the click."""
    name, price = CATALOG[product]
    items = [{"product": product, "amount": price}]
    outbox.put(
        {"type": "order", "id": order_id, "user": user, "items": items, "placed": time.time()}
    )
    return f"<p>Thank you for ordering the {name.lower()}.</p>"


class Storefront(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        fields, route = dict(parse_qsl(address.query)), (self.command, address.path)
        cookie = USER_COOKIE.search(self.headers["Cookie"] or "")
        user = cookie[1] if cookie else secrets.token_hex(8)
        if route == ("GET", "/"):
            body = search(user, fields["q"]) if "q" in fields else ""
        elif route == ("GET", "/product") and fields.get("id") in CATALOG:
            body = show_product(fields["id"], fields.get("token"))
        elif route == ("POST", "/order") and fields.get("id") in CATALOG and "order" in fields:
            body = order(user, fields["id"], fields["order"])
        else:
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        # An order may come days after its click.
        self.send_header(
            "Set-Cookie", f"user={user}; Max-Age=2592000; Path=/; HttpOnly; SameSite=Lax"
        )
        self.end_headers()
        self.wfile.write(f"<!doctype html><title>Storefront</title>{SEARCH_BOX}{body}".encode())

    do_POST = do_GET


if __name__ == "__main__":
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 8000
    Thread(target=deliver_events, daemon=True).start()
    with ThreadingHTTPServer(("127.0.0.1", port), Storefront) as server:
        print(f"http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()
