"""A shard's memory: the store, and the data structures that it is made of.

Each module changes only its own structure, and none knows the auction's rules. What always holds:

- Advertisers, books, lists and curves are known by number. A number stays put while it is in use,
  and is handed out again afterwards, so it must never reach an output or a snapshot.
- A lane's head is sorted and outranks all of its tree, and each node holds its best child.
- A trigger queue is a heap, earliest first.
"""
