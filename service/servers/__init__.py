"""Reaching Kafka and Redis, or starting them."""
