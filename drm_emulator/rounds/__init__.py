"""The search for frame 0's answer and the frames that wait: a coordinator's orders, and how a role carries them out."""
