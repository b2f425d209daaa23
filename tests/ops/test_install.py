"""Installing into a clean environment outside the checkout: as the image does, from a wheel and
from a git URL. The dependencies are installed once, by the Dockerfile's own steps.
"""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from ops import wheel
from solver.native import building

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PACKAGES = ("agents", "slotwise", "solver", "streams")
DOCKERFILE = (ROOT / "ops" / "Dockerfile").read_text().replace("\\\n", "")
# Root ignores permissions, until it gives up this capability.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def copy_build_context(destination):
    """What .dockerignore lets through."""
    for name in re.findall("^!(.+)", (ROOT / ".dockerignore").read_text(), re.M):
        if (ROOT / name).is_dir():
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, destination / name, ignore=ignore)
        else:
            shutil.copy(ROOT / name, destination)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """Follows the Dockerfile under a temporary root. Steps that manage users cannot be run."""
    root = tmp_path_factory.mktemp("image")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment["PIP_NO_COMPILE"] = "0"  # pip reads this as "do not compile", which is quicker.
    folder, user = root, "root"
    steps = re.sub("/(opt|home)/", rf"{root}/\1/", DOCKERFILE)
    for instruction, text in re.findall("^([A-Z]+) (.+)", steps, re.M):
        if instruction == "ENV" and not text.startswith("SLOTWISE_CACHE_DIR="):
            # The cache stays the test run's own, so that kernels are compiled only once.
            name, value = text.split("=")
            environment[name] = value.replace("$PATH", environment["PATH"])
        elif instruction == "WORKDIR":
            folder = Path(text)
            folder.mkdir(parents=True)
        elif instruction == "COPY":
            assert text == ". ."
            copy_build_context(folder)
        elif instruction == "USER":
            user = text
        elif instruction == "RUN" and not re.match("useradd|install -d", text):
            subprocess.run(text, shell=True, cwd=folder, env=environment, check=True)

    def run(*command):
        arguments = [str(argument) for argument in command]
        return subprocess.run(
            arguments, cwd=folder, env=environment, capture_output=True, text=True, timeout=900
        )

    return SimpleNamespace(run=run, user=user, home=folder, venv=root / "opt/slotwise/venv")


def check(result):
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def assert_demo_runs(image, *prefix):
    report = image.home / "report.html"
    report.unlink(missing_ok=True)
    options = ["--advertisers=200", "--queries=300", f"--report={report}"]
    assert "Compiling" not in check(image.run(*prefix, "slotwise", "demo", *options))
    assert "<svg" in report.read_text()
    where = check(image.run("python", "-c", "import solver; print(solver.__file__)"))
    assert where.startswith(str(image.venv))


def test_the_image_runs_without_root_and_with_read_only_packages(image):
    assert image.user not in ("root", "0")
    check(image.run("chmod", "-R", "a-w", image.venv))
    try:
        assert image.run(*UNPRIVILEGED, "touch", image.venv / "probe").returncode != 0
        assert_demo_runs(image, *UNPRIVILEGED)
        # Nothing that a worker imports may come from an extra.
        check(image.run(*UNPRIVILEGED, "python", "-c", "import agents.worker.process"))
    finally:
        check(image.run("chmod", "-R", "u+w", image.venv))


def test_the_local_broker_is_an_extra_that_names_its_install_command(image):
    result = image.run("slotwise", "kafka", "--port=0")
    assert result.returncode == 1
    assert result.stderr.endswith('run `pip install ".[broker]"` in a clone of slotwise\n')


def test_the_wheel_holds_every_file_and_its_kernels_and_needs_no_cache(image, tmp_path):
    copy_build_context(tmp_path)
    files = {str(p.relative_to(tmp_path)) for p in tmp_path.glob("*/**/*") if p.is_file()}
    files |= {f"solver/native/kernels/{job.carried_name}" for job in building.jobs()}
    wheel.pack(tmp_path)  # for this processor, whose kernels are in the cache
    (built,) = tmp_path.glob(f"slotwise-*-cp3{sys.version_info.minor}-none-linux_*.whl")
    names = set(zipfile.ZipFile(built).namelist())
    assert {name for name in names if ".dist-info/" not in name} == files
    assert {f"{package}/py.typed" for package in PACKAGES} <= names
    assert any(name.endswith("licenses/LICENSE") for name in names)
    check(image.run("pip", "install", "--no-deps", "--force-reinstall", built))
    assert_demo_runs(image, "env", f"SLOTWISE_CACHE_DIR={tmp_path / 'cache'}")
    assert not (tmp_path / "cache").exists()


def test_a_git_url_installs_and_runs(image, tmp_path):
    copy_build_context(tmp_path)
    shutil.copy(ROOT / ".gitignore", tmp_path)
    git = ["git", "-C", tmp_path, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Test"]):
        check(image.run(*git, *arguments))
    check(image.run("pip", "install", "--no-deps", "--force-reinstall", f"git+file://{tmp_path}"))
    assert_demo_runs(image)
