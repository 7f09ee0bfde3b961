"""The compiled code: the fast solver's round, for which numpy can stand in, and a live run's frame."""
