"""Webhooks, apart from delivery: what is sent to each receiver, and how far each has come."""
