"""`--solver fast`: the convex step solved through its dual, and a search that its multipliers guide."""
