"""The daily forecast, the hurdle models behind it, and its track record."""
