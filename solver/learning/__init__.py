"""Click and purchase rates, learned from counts. docs/learning.md states the model.

`model` is the arithmetic, `counts` what it is fitted to, `waiting` the trials whose hits may still
come, and `table` the rows that are held. It is NumPy alone: the auction's kernels know nothing of
it, and hear from it only through `rates` messages.
"""
