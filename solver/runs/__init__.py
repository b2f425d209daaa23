"""The short way: a run of usual messages in one kernel call.

    usual_messages   reads, from JSON, the queries and events that need no Python
    direct           takes a run of them from JSON to JSON, for a market in one process
    inbox_items      reads and writes the same as the items of an inbox record
    lanes            collects such items for each of several inboxes
    routing, answering, deciding
                     take a run of them for a router, a shard and a solver

A run stops before the first message that needs anything more, and its caller takes that one the
long way. The results are the same wherever a run ends.
"""
