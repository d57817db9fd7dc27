"""One module for each group of routes. Each has a table `ROUTES`, which `server` joins to the others."""
