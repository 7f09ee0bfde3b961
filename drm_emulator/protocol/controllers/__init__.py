"""The built-in controllers of a live run, and the parts that they are made of."""
