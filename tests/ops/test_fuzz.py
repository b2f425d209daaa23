import runpy
import sys
from pathlib import Path
from unittest.mock import MagicMock

from streams import inbox


def test_the_samples_of_every_version_reach_a_corpus(monkeypatch):
    corpus, atheris = [], MagicMock()
    atheris.Setup = lambda arguments, check: corpus.extend(Path(arguments[-1]).iterdir())
    monkeypatch.setitem(sys.modules, "atheris", atheris)
    runpy.run_module("ops.fuzz.inbox", run_name="__main__")
    records = 0
    for path in Path(__file__).parents[1].glob("agents/samples/*/*.inbox"):
        with path.open("rb") as file:
            records += len(list(inbox.FORMAT.frames(file)))
    assert len(corpus) == records > 0
