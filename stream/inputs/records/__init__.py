"""JSON records, as Kafka carries them: to ticks and back."""
