"""Sending an export: what the events topic already holds, and what this file changes."""
