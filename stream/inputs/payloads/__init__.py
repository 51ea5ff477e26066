"""Record values that are not plain JSON: Schema Registry framing, with Avro, Protobuf or JSON, and MessagePack."""
