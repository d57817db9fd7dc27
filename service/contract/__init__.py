"""What crosses the wire: events in, messages out, and their schemas."""
