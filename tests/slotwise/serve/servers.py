"""Real `slotwise serve` processes, and a plain client for them."""

import json
import socket
import sys
import uuid
from http.client import HTTPConnection
from typing import Any, NamedTuple
from urllib.parse import urlencode

from ops.workers import wait_until
from slotwise.serve.exchange import Request
from streams.processes import LOOPBACK, Child, free_port

ADMIN, API, EVENTS = "admin-7f3a91", "api-52c0de", "events-0b64aa"
KEYS = {"SLOTWISE_ADMIN_KEY": ADMIN, "SLOTWISE_API_KEY": API, "SLOTWISE_EVENTS_KEY": EVENTS}


HEAD = (
    f"POST /v1/auctions HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {ADMIN}\r\n".encode()
)


class Reply(NamedTuple):
    status: int
    headers: Any
    body: Any


class Server(Child):
    def __init__(self, log, *options, keys=KEYS):
        self.port = free_port()
        self.url = f"http://{LOOPBACK}:{self.port}"
        command = [sys.executable, "-m", "slotwise", "serve", f"--port={self.port}"]
        super().__init__([*command, *map(str, options)], log, keys)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def answering(self, path="/readyz"):
        def answers():
            assert self.running, self.log.read_text()
            try:
                return self.call("GET", path).status == 200
            except OSError:
                return False

        try:
            wait_until(answers, path, 900)
        except BaseException:
            self.stop()
            raise
        return self

    def call(self, method, path, body=None, key=ADMIN, **headers):
        if key:
            headers["Authorization"] = f"Bearer {key}"
        if isinstance(body, dict | list):
            body = json.dumps(body)
        connection = HTTPConnection(LOOPBACK, self.port, timeout=120)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            data = response.read()
        finally:
            connection.close()
        is_json = data and response.headers["content-type"] == "application/json"
        return Reply(response.status, response.headers, json.loads(data) if is_json else data)

    def ask(self, method, path, body=None, key=ADMIN):
        """As a client should, it sends the request again after a 503."""

        def answered():
            reply = self.call(method, path, body, key)
            return reply.status != 503 and reply

        return wait_until(answered, path, 90)

    def get(self, path):
        reply = self.ask("GET", path)
        assert reply.status == 200, reply.body
        return reply.body

    def post(self, path, body, key=ADMIN):
        reply = self.ask("POST", path, body, key)
        assert reply.status in (200, 201, 204), reply.body
        return reply.body

    def seller(self, *rows, **fields):
        """A new advertiser. Its id is also its keyword and its product, unless it is given rows."""
        id = fields.pop("id", None) or fresh()
        rows = rows or [{"text": id, "product": id, "bid": 1}]
        receipt = self.post("/v1/advertisers", {"id": id, "keywords": rows, **fields})
        assert receipt == {"accepted": 1, "rejects": []}
        return id

    def token(self, text, **fields):
        """That of the top ad, which pays what it bids."""
        query = {"text": text, "pricing": "first", **fields}
        return self.post("/v1/auctions", query, API)["winners"][0]["token"]

    def charges(self, advertiser=None, limit=1000):
        query = {"limit": limit} | ({"advertiser": advertiser} if advertiser else {})
        path, found, cursor = f"/v1/charges?{urlencode(query)}&after=", [], ""
        while (page := self.get(path + cursor))["next"] != cursor:
            found, cursor = found + page["charges"], page["next"]
        return found

    def await_spend(self, advertiser, micros):
        """On Kafka, a charge is booked a moment after its event is acknowledged."""

        def spent():
            return self.get(f"/v1/advertisers/{advertiser}")["spent_micros"] == micros

        def billed():
            return sum(charge["amount_micros"] for charge in self.charges(advertiser)) == micros

        wait_until(lambda: spent() and billed(), f"a spend of {micros}", 120)


def begin(server, data):
    connection = socket.create_connection((LOOPBACK, server.port), timeout=120)
    connection.sendall(data)
    return connection


def posted(path, body, key=ADMIN):
    """A whole request, for an `App` in this process."""
    headers = {b"host": b"localhost", b"authorization": f"Bearer {key}".encode()}
    request = Request("POST", path.encode(), headers)
    request.parts, request.is_whole = [json.dumps(body).encode()], True
    return request


def fresh():
    """A plain word that no other test has."""
    return "w" + "".join(chr(ord("a") + int(digit, 16)) for digit in uuid.uuid4().hex[:12])
