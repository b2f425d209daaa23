"""Bytecode and the kernels that run it. `routines` has the calls that a shard makes.

A routine may change its own advertiser's bids, params, ceilings and planned steps, and the scratch
memory of its machine. It changes nothing else, so two machines can run side by side. What always
holds:

- Every operation has a result for every value, and every routine ends.
- The steps that a run counts depend only on the program and the values, never on the processor.
- A look ahead may answer short, but never long.
"""
