"""Checks of memory and of pauses at full size. Each is run by itself, and prints its figures."""
