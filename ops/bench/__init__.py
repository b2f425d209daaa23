"""The benchmarks. `python -m ops.bench --help` says how to run them.

A *part* is a function from `quick` to plain JSON. Parts measure and check; targets, tables and
plots are worked out from their JSON alone, so they can be drawn again without measuring.

To add one, name its function in `PARTS` in `__main__.py`. Two keys of its JSON need no other code:

    "targets": [Verdict("What is compared", ratio, "at most", 2)._asdict()]
    "tables": {"NAME": [{"Heading": cell, ...}, ...]}

The targets join the table of targets, and a page shows a table between the lines
`<!-- table: NAME -->` and `<!-- end -->`.
"""
