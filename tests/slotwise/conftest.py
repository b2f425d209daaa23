"""A real browser, driven over Chromium's debugging pipe. It reaches this machine only."""

import itertools
import json
import os
import select
import shutil
import subprocess
import time

import pytest

FLAGS = (
    "--headless --remote-debugging-pipe --disable-gpu --disable-quic --no-first-run "
    "--disable-background-networking --disable-component-update --disable-sync"
)


class Browser:
    def __init__(self, profile):
        program = shutil.which("chromium")
        assert program, "the tests need chromium on PATH"
        flags = [
            *FLAGS.split(),
            f"--user-data-dir={profile}",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        if os.geteuid() == 0:
            flags.append("--no-sandbox")
        # Chromium reads commands from descriptor 3 and answers on 4.
        wrapper = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        self._process = subprocess.Popen(
            [*wrapper, program, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )
        self._ids, self._unread, self._session, self.events = itertools.count(1), b"", {}, []

    def start(self):
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        self._process.terminate()
        self._process.communicate()

    def call(self, method, **params):
        id = next(self._ids)
        command = {"id": id, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        return self._await(lambda message: message.get("id") == id)["result"]

    def _await(self, wanted):
        deadline = time.monotonic() + 300
        while True:
            while b"\0" not in self._unread:
                assert select.select([self._process.stdout], [], [], deadline - time.monotonic())[0]
                chunk = self._process.stdout.read(1 << 16)
                assert chunk, "Chromium ended"
                self._unread += chunk
            raw, self._unread = self._unread.split(b"\0", 1)
            self.events.append(json.loads(raw))
            if wanted(self.events[-1]):
                return self.events[-1]

    def open(self, address, width=1280):
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)
        self.events.clear()
        self.call("Page.navigate", url=address)
        if not self.seen("Page.loadEventFired"):
            self._await(lambda message: message.get("method") == "Page.loadEventFired")

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def each(self, selector, value="e.innerText"):
        return self.evaluate(f"[...document.querySelectorAll({selector!r})].map(e => {value})")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    running = Browser(tmp_path_factory.mktemp("profile"))
    try:
        running.start()
        yield running
    finally:
        running.close()
