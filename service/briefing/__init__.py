"""The morning briefing and the city's overview, from a partition's stored state: in a replay, or in Redis."""
