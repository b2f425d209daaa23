"""Bytes to values and back, inside kernels.

binary       the pieces of the solver's own formats
json_scan    reads the usual pieces of JSON
json_text    writes JSON strings and numbers
packing      reads and writes the pieces of MessagePack
candidates   a query's `products`, from JSON to the form that a shard reads
"""
