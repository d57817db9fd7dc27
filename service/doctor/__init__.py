"""Checks of a deployment before it runs. They create no topic, and change no state."""
