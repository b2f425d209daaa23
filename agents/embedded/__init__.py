"""The market in one process, behind `replay`, `Engine` and `serve --data-dir`.

    pipeline     applies each message fully before the next
    learning     turns its outcomes into rates, if it learns
    state_file   all that a pipeline holds, to and from its stored form

Its outputs do not depend on the number of shards, on where a batch ends, or on being saved.
"""

from agents.embedded.pipeline import ClockJump, Pipeline, Tally

__all__ = ["ClockJump", "Pipeline", "Tally"]
