"""A baseline: `slotwise serve` on a folder, but without the history that a folder always keeps.

python -m ops.bench.serving.forgetful serve --data-dir DIR
"""

from typing import Any

from msgspec.structs import replace

from agents.settings import defaults_for
from slotwise.cli import main
from slotwise.serve.local import backend


class Forgetful(backend.LocalBackend):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._settings = replace(self._settings, history=False)
        self._defaults = defaults_for(self._settings)


if __name__ == "__main__":
    backend.LocalBackend = Forgetful  # type: ignore[misc]
    main()
