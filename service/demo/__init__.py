"""A simulated city, or a file, played through embedded servers and the real worker."""
