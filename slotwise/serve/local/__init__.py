"""The `--data-dir` mode: a market in this process, and the folder that it is kept in."""
