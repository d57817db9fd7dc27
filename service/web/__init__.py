"""HTTP: health checks, metrics, the API and the console. All data comes from Redis, so any worker can answer."""
