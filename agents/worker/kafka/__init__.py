"""`agents.worker.transport` on a Kafka cluster.

librdkafka fetches, produces and asks for offsets. kafka-python makes and trims topics, and carries
the group protocol, for which librdkafka takes no placement but its own. Every request has a short
time limit, since a hung broker keeps its connections open.
"""
