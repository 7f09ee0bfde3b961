"""The cheap decisions of each frame of a live run: who is served, and with which beams."""
