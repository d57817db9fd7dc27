"""Regions that are forecast together: the shared fit, each region's forecast from it, and the territory's own."""
