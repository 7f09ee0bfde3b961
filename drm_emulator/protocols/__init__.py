"""One module for each protocol's rounds, the controllers of all, and users' protocols."""
