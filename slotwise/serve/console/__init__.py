"""The console: one page in the report's style, which fetches nothing but the server's own routes.

It holds no data, so it needs no key itself. Its script puts what it fetches into the page as text
only, and the content security policy lets no other script or style apply.
"""

import base64
import hashlib
from functools import cache
from importlib.resources import files


@cache
def page() -> tuple[bytes, str]:
    """The page, and the `Content-Security-Policy` to send with it."""
    style = _asset("slotwise.report", "page.css") + _asset(__name__, "console.css")
    script = _asset(__name__, "console.js")
    html = _asset(__name__, "console.html")
    html = html.replace("<style></style>", f"<style>{style}</style>")
    html = html.replace("<script></script>", f"<script>{script}</script>")
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; img-src data:; "
        "connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'"
    )
    return html.encode(), policy


def _asset(package: str, name: str) -> str:
    return (files(package) / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
