"""The bidding language, from a program's text to what it bids.

    review       what `slotwise check` tells an author
    table        a shard's programs, and the way in from Python
    strategies/  the programs that ship
    compiler/    a checked tree to bytecode, and the routines that let a book index it
    checker/     names and types, from the parse tree to one with spelling gone
    syntax/      text to a parse tree, and mistakes with their line and column
    runtime/     the bytecode and the kernels that run it; `routines` is the way in from kernels

Imports point down this list. An advertiser's text only ever becomes data for one precompiled
kernel: nothing here calls `exec`. A program that has been accepted cannot fail or run for ever.
"""
