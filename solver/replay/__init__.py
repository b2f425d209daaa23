"""The short way through a market in one process: many messages in one kernel call.

    usual_messages   reads the queries and events that need no Python
    direct           takes a run of them from JSON to JSON

It gives the bytes that the long way gives, wherever a run ends.
"""
