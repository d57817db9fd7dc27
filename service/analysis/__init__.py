"""Questions about a file, and their reports. Nothing here runs on the stream."""
