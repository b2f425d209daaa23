"""A checked tree to bytecode. `compiled.Compiled` is the way in, and its result never changes.

    compiled             a program's routines, and the choice of how to index it
    monotone, ceilings   recognise a monotone program, and bound its bids
    compounding          recognise a program that scales its bids under a cap, as a monotone one
    stepping             recognise a stepping program, and plan its steps
    horizons             how long a bound or a plan stays true
    assembler, idioms    instructions, the work that they can cause, and shapes with a faster form

What always holds: how a program is indexed never changes what it bids, and no routine executes
more than was counted for it here.
"""
