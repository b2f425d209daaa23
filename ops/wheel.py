"""Builds a wheel that carries its kernels: `python -m ops.wheel FOLDER`.

The machine code is for this Python and this kind of processor, but uses only the instructions that
all of the kind have. With another release of Numba it does not fit, and slotwise compiles as usual.
"""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
_PACKAGES = ("agents", "slotwise", "solver", "streams")
_FILES = ("LICENSE", "README.md", "pyproject.toml")
# x86-64-v2, of 2009, is also what NumPy's wheels need.
_BASELINE = "x86-64-v2" if platform.machine() == "x86_64" else "generic"


def pack(folder: Path) -> None:
    """With the kernels for the processor that Numba has been told of."""
    from slotwise.cli.terminal import compile_kernels
    from solver.native import building, cache

    compile_kernels()
    with tempfile.TemporaryDirectory() as source:
        for name in _PACKAGES:
            ignored = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, Path(source, name), ignore=ignored)
        for name in _FILES:
            shutil.copy(ROOT / name, source)
        carried = source / cache.CARRIED.relative_to(ROOT)
        carried.mkdir()
        for job in building.jobs():
            (carried / job.carried_name).write_bytes(job.machine_code())
        python = f"cp{sys.version_info.major}{sys.version_info.minor}"
        tags = f"--build-option=--python-tag={python} --plat-name={sysconfig.get_platform()}"
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps"]
        subprocess.run([*pip, f"--config-settings={tags}", f"-w{folder}", source], check=True)


if __name__ == "__main__":
    os.environ.update(NUMBA_CPU_NAME=_BASELINE, NUMBA_CPU_FEATURES="", SLOTWISE_CHECK_BOUNDS="0")
    pack(Path(sys.argv[1]))
