"""The operator's console and the sellers' portal: JavaScript modules, served as they are written.

`console/` and `portal/` hold the screens, and `parts/` what they share. The pages hold no data, so
they need no key themselves. What they fetch reaches the page as text only, and the content security
policy lets nothing load from elsewhere but pictures.
"""

import base64
import hashlib
import json
import re
from dataclasses import dataclass
from html import escape
from pathlib import Path
from string import Template
from urllib.parse import urlencode

from streams.errors import UserError
from streams.messages import quote

Headers = list[tuple[bytes, bytes]]

_HERE = Path(__file__).parent
_TYPES = {".js": "text/javascript", ".css": "text/css", ".txt": "text/plain"}
_LIBRARIES = {"preact": "preact.js", "preact/hooks": "hooks.js", "htm": "htm.js"}
_ORIGIN = r"https?://[a-zA-Z0-9-]+(\.[a-zA-Z0-9-]+)*(:[0-9]{1,5})?"


@dataclass(frozen=True)
class Shop:
    """How the portal presents the marketplace, and which sites may put it in a frame."""

    name: str = ""
    currency: str = ""
    colour: str = ""
    frame_origins: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _require("--shop-name", self.name, r".{0,80}", "one line of at most 80 characters")
        _require("--currency", self.currency, r"([A-Za-z]{3})?", "a code such as EUR")
        _require("--shop-colour", self.colour, r"(#[0-9a-fA-F]{6})?", "a colour such as #0a7d55")
        for origin in self.frame_origins:
            _require("--frame-origin", origin, _ORIGIN, "an origin such as https://shop.example")


def portal_path(advertiser: str, key: str) -> str:
    """The key is in the fragment, which a browser sends to no server and so to no log."""
    return "/seller#" + urlencode({"advertiser": advertiser, "key": key})


def files(shop: Shop) -> dict[str, tuple[bytes, Headers]]:
    """The body and the headers for each path."""
    assets = {path: path.read_bytes() for path in sorted(_HERE.rglob("*")) if path.suffix in _TYPES}
    # Named for its contents, so that a browser keeps it, and never mixes two versions.
    folder = "pages/" + hashlib.sha256(b"".join(assets.values())).hexdigest()[:12]
    return {
        "/": _page("console", folder, shop, ()),
        "/seller": _page("portal", folder, shop, shop.frame_origins),
    } | {
        f"/{folder}/{path.relative_to(_HERE).as_posix()}": (
            body,
            _headers(_TYPES[path.suffix], "max-age=31536000, immutable"),
        )
        for path, body in assets.items()
    }


def _page(app: str, folder: str, shop: Shop, framers: tuple[str, ...]) -> tuple[bytes, Headers]:
    libraries = {name: f"./{folder}/vendor/{file}" for name, file in _LIBRARIES.items()}
    imports = json.dumps({"imports": libraries})
    page = Template((_HERE / "page.html").read_text(encoding="utf-8")).substitute(
        app=app,
        folder=folder,
        imports=imports,
        name=escape(shop.name),
        currency=shop.currency,
        colour=shop.colour,
    )
    digest = base64.b64encode(hashlib.sha256(imports.encode()).digest()).decode()
    ancestors = " ".join(framers) or "'none'"
    policy = (
        f"default-src 'none'; script-src 'self' 'sha256-{digest}'; style-src 'self'; "
        "connect-src 'self'; img-src https: http: data:; form-action 'none'; base-uri 'none'; "
        f"require-trusted-types-for 'script'; frame-ancestors {ancestors}"
    )
    guards = [(b"content-security-policy", policy.encode()), (b"referrer-policy", b"no-referrer")]
    return page.encode(errors="replace"), _headers("text/html", "no-cache") + guards


def _headers(media_type: str, caching: str) -> Headers:
    return [
        (b"content-type", f"{media_type}; charset=utf-8".encode()),
        (b"cache-control", caching.encode()),
        (b"x-content-type-options", b"nosniff"),
    ]


def _require(option: str, given: str, pattern: str, rule: str) -> None:
    if not re.fullmatch(pattern, given):
        raise UserError(f"{option}: must be {rule}, got {quote(given)}")
