"""A tiny shop in front of `slotwise serve`: it shows ads, and reports clicks and orders.

    slotwise serve &
    curl localhost:8080/v1/advertisers --json @examples/storefront/advertisers.json
    python examples/storefront/storefront.py

SLOTWISE_URL says where the server is, and SLOTWISE_API_KEY is its key if it has one.
"""

import json
import os
import secrets
import sys
from html import escape
from http.cookies import SimpleCookie
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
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


def slotwise(route, message):
    """The server's reply, or None: a shop goes on selling when it gets no ads."""
    headers = {"Content-Type": "application/json"}
    if key := os.environ.get("SLOTWISE_API_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    try:
        request = Request(f"{SLOTWISE}/v1/{route}", json.dumps(message).encode(), headers)
        with urlopen(request, timeout=5) as response:
            return json.load(response)
    except OSError as error:
        print(f"slotwise: {error}", file=sys.stderr)
        return None


def search(user, text):
    page = slotwise("auctions", {"text": text, "user": user, "slots": 2, "gaps": False})
    ads = [ad for ad in page["winners"] if ad.get("product") in CATALOG] if page else []
    if ads:
        slotwise("events", [{"type": "win", "token": ad["token"]} for ad in ads])
    items = [link(ad["product"], token=ad["token"]) + " <small>Sponsored</small>" for ad in ads]
    items += [link(id) for id, (name, _) in CATALOG.items() if text.lower() in name.lower()]
    return "<ul>" + "".join(f"<li>{item}</li>" for item in items) + "</ul>"


def link(product, **more):
    address = "/product?" + urlencode({"id": product, **more})
    return f'<a href="{escape(address)}">{CATALOG[product][0]}</a>'


def show_product(product, token):
    if token:  # A reload sends the click again, and it is billed once all the same.
        slotwise("events", {"type": "click", "token": token})
    name, price = CATALOG[product]
    # The order's id is chosen now, so that sending the form twice makes one order.
    address = "/order?" + urlencode({"id": product, "order": secrets.token_hex(8)})
    form = f'<form method="post" action="{escape(address)}"><button>Buy</button></form>'
    return f"<h2>{name}</h2><p>{price}</p>{form}"


def order(user, product, order_id):
    """Every order is sent, whether or not an ad led to it. slotwise finds the click."""
    name, price = CATALOG[product]
    items = [{"product": product, "amount": price}]
    slotwise("events", {"type": "order", "id": order_id, "user": user, "items": items})
    return f"<p>Thank you for ordering the {name.lower()}.</p>"


class Storefront(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        fields, route = dict(parse_qsl(address.query)), (self.command, address.path)
        cookie = SimpleCookie(self.headers["Cookie"] or "").get("user")
        user = cookie.value if cookie and cookie.value.isalnum() else secrets.token_hex(8)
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
        self.send_header("Set-Cookie", f"user={user}; Path=/; HttpOnly; SameSite=Lax")
        self.end_headers()
        self.wfile.write(f"<!doctype html><title>Storefront</title>{SEARCH_BOX}{body}".encode())

    do_POST = do_GET


if __name__ == "__main__":
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 8000
    with ThreadingHTTPServer(("127.0.0.1", port), Storefront) as server:
        print(f"http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()
