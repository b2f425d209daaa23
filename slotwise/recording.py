"""A replay's part of a history, which is written at its end, and once however often it runs."""

import hashlib
from pathlib import Path

from agents.embedded import Pipeline
from agents.history import History, Tally
from streams.files import Batch


class Recording:
    def __init__(self, where: str, state: Path | None) -> None:
        """`state` is what the replay starts from. A history that cannot be written fails now."""
        History.open(where, write=True).close()
        self._where, self._tally, self._input = where, Tally(), hashlib.sha256()
        if state and state.exists():
            with state.open("rb") as file:
                self._input.update(hashlib.file_digest(file, "sha256").digest())

    def add(self, pipeline: Pipeline, batch: Batch) -> None:
        """Call once the batch has been applied."""
        self._input.update(b"".join(raw for _, raw in batch))
        self._tally.add(pipeline.take_history())

    def finish(self, pipeline: Pipeline) -> bool:
        """False if the history has had the same messages, from the same state."""
        self.add(pipeline, [])
        source = f"replay/{self._input.hexdigest()}"
        with History.open(self._where, write=True) as history:
            is_new = not history.reached(source)
            history.write(self._tally, (source, 1))
        return is_new
