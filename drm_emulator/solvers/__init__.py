"""The public solver interface, and a package for each built-in solver."""
