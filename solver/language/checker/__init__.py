"""A parse tree to a checked one. `statements.check` is the way in, and `names` lists what exists.

It owns the meaning of names and the rules of types, and changes nothing outside one call. What
always holds:

- Every mistake but one of size is found here or by the parser, never while a program runs.
- Programs that differ only in spelling give equal trees.
- A name that is added to the language leaves the programs that have such a param as they were.
"""
