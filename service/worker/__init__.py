"""The Faust worker: the engine between Kafka and Redis."""
