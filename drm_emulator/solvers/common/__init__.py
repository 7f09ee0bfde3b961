"""What the solvers share: the convex step, its limits, and the settlement."""
