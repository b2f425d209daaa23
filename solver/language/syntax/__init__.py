"""A program's text to its parse tree, and how a mistake in that text is worded.

It owns the grammar and the limits on length and nesting, and keeps no state. A tree that comes out
of here is shallow enough to recurse on, and each part of it knows its line and column.
"""
