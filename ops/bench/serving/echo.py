"""The baseline: a bare ASGI function that returns each body, under uvicorn at its barest.

python -m ops.bench.serving.echo --port PORT
"""

import sys
from typing import Any

import uvicorn

from streams.processes import LOOPBACK


async def echo(scope: dict[str, Any], receive: Any, send: Any) -> None:
    body, more = b"", True
    while more:
        message = await receive()
        body, more = body + message.get("body", b""), message.get("more_body", False)
    headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": body})


if __name__ == "__main__":
    bare = {"access_log": False, "lifespan": "off", "log_level": "error", "ws": "none"}
    bare |= {"proxy_headers": False, "server_header": False}
    port = int(sys.argv[2])
    uvicorn.run(echo, host=LOOPBACK, port=port, loop="uvloop", http="httptools", **bare)
