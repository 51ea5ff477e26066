"""Talking to Kafka: the connection, the group, the reader and the outbox. It knows nothing of shards."""
