"""An OAuth 2 token endpoint on loopback, whose tokens Kafka's unsecured validator takes."""

import json
import threading
import time
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

SCOPE = "kafka"


def web_token(subject, seconds, scope=SCOPE):
    now = time.time()
    parts = {"alg": "none"}, {"sub": subject, "iat": now - 1, "exp": now + seconds, "scope": scope}
    return "".join(
        f"{urlsafe_b64encode(json.dumps(p).encode()).decode().rstrip('=')}." for p in parts
    )


class Issuer(ThreadingHTTPServer):
    """Any client that knows `secret` gets a token, unless `answer` has a status and a body."""

    def __init__(self, secret, seconds=3600, context=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if context:
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(context)}://127.0.0.1:{self.server_port}/token"
        self.secret, self.seconds = secret, seconds
        self.answer = None
        self.requests = 0
        self.issued = []
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def grant(self, authorization, form):
        pair = b64decode(authorization.removeprefix("Basic ")).decode()
        client, secret = map(unquote_plus, pair.split(":"))
        if secret != self.secret or form["grant_type"] != ["client_credentials"]:
            return 401, json.dumps({"error": "invalid_client", "error_description": secret})
        self.issued.append(token := web_token(client, self.seconds, *form.get("scope", [""])))
        return 200, json.dumps({"access_token": token, "expires_in": self.seconds})


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests += 1
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        status, body = self.server.answer or self.server.grant(self.headers["Authorization"], form)
        self.send_response(status)
        self.send_header("Location", self.server.url)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass
