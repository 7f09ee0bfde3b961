"""For policies that are learned: environments on the live loop, and our own decisions as a teacher."""
