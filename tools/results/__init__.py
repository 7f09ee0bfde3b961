"""Writes the pages in docs/results and their figures, from the points of `drm reproduce`."""
