"""A live run: controllers on one simulated clock, each with its own channels, air and queues.

Frame 0 is solved first, and the clock starts with frame 1. docs/reference/live-runs.md describes the loop.
"""
