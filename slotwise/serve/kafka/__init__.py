"""The server in front of a market on Kafka.

    backend  publishes each call's message, and waits for what comes of it
    link     the connections, and the threads that listen on them
    answers  which call each allocation, reply and reject is for
    charges  reads the charges topic, in pages or by a charge

Any number of servers can front one market.
"""
