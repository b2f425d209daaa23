"""The `--data-dir` mode: a market in this process, and the folder that it is kept in.

    backend    answers requests in turns, each once it is on disk
    upkeep     takes snapshots, writes the history, and recovers from a turn that failed
    sampling   keeps a sample of queries, and reads a market beside its server
    backup     a folder as one file, and back
    rewinding  sets a market's time back
    folder     makes and writes a folder
    recovery   checks one and loads its market
    turns      applies a turn, and replays one
    charges    every charge and credit, and the check that spend equals them
    databases  opens and checks its SQLite files
    history    writes the history from the turns' entries
    outcomes   a week of them, if they are asked for
    files      the names of the files, and what the small ones hold

A folder opens with all that was ever acknowledged, or it is refused and left as it is.
"""
