"""The alert rules, and the firing and resolving of alerts."""
