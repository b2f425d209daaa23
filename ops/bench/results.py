"""results.json: an entry for each part, with its figures and how and where they were taken."""

import datetime
import importlib
import importlib.metadata
import json
import os
import platform
import re
import subprocess
from pathlib import Path
from typing import Any

from ops.bench.release import ROOT
from streams.errors import UserError

Results = dict[str, Any]

_FILE = "results.json"
_LIBRARIES = ("numba", "numpy", "scipy", "lap", "ortools", "faust-streaming", "confluent-kafka")


def measure(part: str, quick: bool) -> dict[str, Any]:
    """Call a part, named as `module:function`. Only the process that runs it imports it."""
    module, function = part.split(":")
    run = getattr(importlib.import_module(f"ops.bench.{module}"), function)
    return dict(run(quick))


def load(folder: Path) -> Results:
    if not (folder / _FILE).exists():
        raise UserError(f"there are no results in {folder} yet")
    return dict(json.loads((folder / _FILE).read_text()))


def store(folder: Path, part: str, figures: dict[str, Any], quick: bool, seconds: float) -> None:
    results = load(folder) if (folder / _FILE).exists() else {}
    run = {"quick": quick, "date": datetime.date.today().isoformat(), "seconds": round(seconds)}
    run |= {"load": round(os.getloadavg()[0], 1), "commit": _commit()}
    results[part] = {"run": run | {"machine": _machine(), "software": _software()}, **figures}
    rounded = json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.6g}"))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _FILE).write_text(json.dumps(rounded, indent=1) + "\n")


def by_size(part: dict[str, Any]) -> dict[int, Any]:
    """The entries of a part that ran on markets of several sizes, smallest first."""
    return {int(key): part[key] for key in sorted(filter(str.isdecimal, part), key=int)}


def _commit() -> str:
    """That of the code, with a plus if files other than the figures have changed since."""

    def git(*arguments: str) -> str:
        done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True)
        return done.stdout.strip()

    changed = git("status", "--porcelain", "--", ":!docs", ":!README.md")
    return (git("rev-parse", "--short", "HEAD") or "unknown") + "+" * bool(changed)


def _machine() -> str:
    processor, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if listing.exists() and (model := re.search(r"model name\s*: (.*)", listing.read_text())):
        processor = model[1]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}"


def _software() -> str:
    versions = [f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES]
    return ", ".join([f"Python {platform.python_version()}", *versions])
