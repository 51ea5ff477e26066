"""The edges: settings, inputs, Kafka, the refit pool, checkpoints, outputs and the command line."""
