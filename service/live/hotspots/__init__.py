"""Where next: a map for each region and territory, its areas, and its track record."""
