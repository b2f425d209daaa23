"""What can be bid on: `syntax` reads a formula's text, and `truth` says where it holds.

It owns the canonical text and the code of a formula. Both are stored, and bookings name a formula
by the hash of that text, so neither may change.
"""
