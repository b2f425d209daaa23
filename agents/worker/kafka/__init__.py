"""`agents.worker.transport` on a Kafka cluster.

librdkafka fetches, produces and asks for offsets. kafka-python makes and trims topics, reads
commits, and carries the group protocol. librdkafka cannot do the last two: it takes no placement
but its own, commits under no generation but its latest, and reads on past the end of a commit's
metadata. Every request has a short time limit, since a hung broker keeps its connections open.
"""
