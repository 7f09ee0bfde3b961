"""One module for each protocol. config/plugins.py finds them by name."""
