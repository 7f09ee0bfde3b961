"""The keys of a scenario, with their ranges and defaults."""
