"""Runs the commands and examples of the README and the docs, each page in an empty folder.

CONTRIBUTING.md lists the rules for writing them.
"""

import contextlib
import doctest
import functools
import json
import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import pytest

from slotwise import Client
from slotwise.cli import build, run
from streams.kafka.topics import INPUTS, OUTPUTS
from tests.slotwise.serve.servers import Server

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
SHELLS = ("sh", "bash", "console")
FENCE = re.compile(
    r'^(?P<skip><!-- not run\b.*-->\n+)?```(?P<language>\w*)(?: title="(?P<file>.+)")?\n'
    r"(?P<text>(?:.*\n)*?)```$",
    re.M,
)
# These set a machine up or never end. CI, test_install.py and test_kafka_and_up.py run them.
TESTED_ELSEWHERE = re.compile(
    r"^(make|git clone|cd slotwise|pip|pipx|python3? -m (venv|pip|pytest)|source|docker|pytest"
    r"|slotwise (kafka|up))\b.*\n",
    re.M,
)
NEEDS_KAFKA = re.compile(
    r"slotwise (worker|tail|send(?! --url))|--live|kcat|Client\(|examples/kafka/"
)
LAGS = re.compile("/v1/(reports|statements)")

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Block(NamedTuple):
    language: str
    text: str
    file: str | None
    runs: bool


def blocks(page):
    text = page.read_text()
    runs = "<!-- page not run" not in FENCE.sub("", re.sub("`<!--.*?`", "", text))
    for fence in FENCE.finditer(text):
        body = fence["text"].replace("\\\n", "") if fence["language"] in SHELLS else fence["text"]
        yield Block(fence["language"], body, fence["file"], runs and not fence["skip"])


class Terminal:
    """A reader who follows one page. On Kafka the page gets a market of its own."""

    def __init__(self, request, stack, on_kafka):
        self.stack, self.namespace, self.worker = stack, {}, None
        self.fixture = request.getfixturevalue
        self.substitutions = {}
        if on_kafka:
            self.use_kafka(self.fixture("broker").address, self.fixture("topics").prefix)

    def use_kafka(self, address, prefix):
        monkeypatch = self.fixture("monkeypatch")
        monkeypatch.setenv("SLOTWISE_BROKER", address)
        monkeypatch.setenv("SLOTWISE_PREFIX", prefix)
        monkeypatch.setattr(Client.__init__, "__defaults__", (address,))
        monkeypatch.setitem(Client.__init__.__kwdefaults__, "prefix", prefix)
        # A loaded machine misses deadlines, and the page's output would differ.
        monkeypatch.setenv("SLOTWISE_DEADLINE_MS", "0")
        self.substitutions = {
            r"(127\.0\.0\.1|localhost):9092": address,
            rf"\bslotwise\.(?=({'|'.join(INPUTS + OUTPUTS)})\b)": f"{prefix}.",
            # A tail that follows is left at its first record.
            r"(slotwise tail \w+)(?!.*(--no-follow|--count))\b": r"\1 --count 1",
        }

    def follow(self, block):
        text = block.text
        for pattern, replacement in self.substitutions.items():
            text = re.sub(pattern, replacement, text)
        if block.file:
            Path(block.file).write_text(text)
        if block.language in ("sh", "bash"):
            self.shell(text)
        elif block.language == "console":
            for command, expected in re.findall(r"^\$ (.*\n)((?:(?!\$ ).*\n)*)", text, re.M):
                self.compare(command, expected)
        elif block.language == "python":
            self.await_market(text)
            exec(compile(text, "example", "exec"), self.namespace)
        elif block.language in ("json", "jsonl"):
            check_messages(text)
        elif block.language == "sql" and "CREATE TRIGGER" in text:
            check_program(text)

    def compare(self, command, expected):
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        for _ in range(120 if LAGS.search(command) else 1):
            output = self.shell(command, must_succeed=not expected)
            if output is None or doctest.OutputChecker().check_output(expected, output, flags):
                return
            time.sleep(0.25)
        pytest.fail(f"{command}printed:\n{output}")

    def shell(self, script, must_succeed=True):
        """What the script printed, or None if it held nothing to run to its end."""
        script = TESTED_ELSEWHERE.sub("", script)
        for line in re.findall(r"^slotwise worker\b.*\n", script, re.M):
            script = script.replace(line, "")
            self.start_worker(*shlex.split(line.rstrip("&\n"), comments=True)[2:])
        for line in re.findall(r"^slotwise serve\b.*\n", script, re.M):
            script = script.replace(line, "")
            self.start_server(*shlex.split(line, comments=True)[2:])
        if not script.strip():
            return None
        self.await_market(script)
        merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        result = subprocess.run(["bash", "-ec", script], input="", timeout=600, **merged)
        assert result.returncode == 0 or not must_succeed, f"{script}printed:\n{result.stdout}"
        return result.stdout

    def start_worker(self, *arguments):
        market = self.fixture("broker").address, self.fixture("topics")
        self.worker = self.stack.enter_context(self.fixture("ready_worker")(*market, *arguments))

    def start_server(self, *arguments):
        server = self.stack.enter_context(Server(Path("serve.log"), *arguments, keys={}))
        self.substitutions["localhost:8080"] = f"localhost:{server.answering().port}"

    def await_market(self, text):
        if self.worker is None and NEEDS_KAFKA.search(text):
            self.start_worker()


def check_messages(text):
    """The block is JSON, and the engine takes the advertisers and queries in it."""
    values, rest = [], text.strip()
    while rest:
        value, end = json.JSONDecoder().raw_decode(rest)
        values.append(value)
        rest = rest[end:].strip()
    inputs = [v for v in values if isinstance(v, dict) and v.get("type") in ("advertiser", "query")]
    if inputs:
        from slotwise import Engine, Reject

        assert not [output for output in Engine().send(*inputs) if isinstance(output, Reject)]


def check_program(text):
    Path("example.sql").write_text(text)
    assert run(["check", "example.sql"]) == 0


def runnable():
    for page in PAGES:
        chosen = [block for block in blocks(page) if block.runs]
        code = [b.text for b in chosen if b.language in (*SHELLS, "python")]
        on_kafka = any(NEEDS_KAFKA.search(text) for text in code)
        marks = [pytest.mark.slow, *[pytest.mark.kafka] * on_kafka]
        if any(block.language not in ("", "text") for block in chosen):
            yield pytest.param(chosen, on_kafka, id=page.name, marks=marks)


@pytest.mark.parametrize(("chosen", "on_kafka"), list(runnable()))
def test_the_page_works_as_written(chosen, on_kafka, kernels, request, tmp_path, monkeypatch):
    for name in ("examples", "ops"):
        (tmp_path / name).symlink_to(ROOT / name)
    commands = tmp_path / ".venv" / "bin"
    commands.mkdir(parents=True)
    for name, arguments in (("python", ""), ("slotwise", "-m slotwise")):
        (commands / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {arguments} "$@"\n')
        (commands / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(commands), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        terminal = Terminal(request, stack, on_kafka)
        for block in chosen:
            terminal.follow(block)


@functools.cache
def options_by_command():
    return {
        name: {"--help"}.union(*(each.opts + each.secondary_opts for each in command.params))
        for name, command in build().commands.items()
    }


@every_page
def test_every_command_option_and_make_target_named_exists(page):
    """In prose and in blocks that are not run, too."""
    code = re.findall("`([^`\n]+)`", FENCE.sub("", page.read_text()))
    code += [line for b in blocks(page) if b.language in SHELLS for line in b.text.splitlines()]
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    for line in code:
        for command, rest in re.findall(r"(?:^|[|$;/] ?)slotwise ([a-z]+)\b([^|;#]*)", line):
            assert set(re.findall(r" (--[a-z-]+)", rest)) <= options_by_command()[command], line
        assert set(re.findall(r"^(?:\$ )?make ([a-z-]+)", line)) <= set(targets), line


@every_page
def test_links_lead_somewhere(page):
    prose = re.sub("`[^`\n]*`", "", FENCE.sub("", page.read_text()))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor and target.suffix == ".md":
            headings = re.findall("^#+ (.+)", target.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"
