"""Forecasts, alerts and hot spots scored against what followed."""
