"""The live monitor on Kafka: `runner` holds the consumer, and each partition that it is given becomes a shard."""
