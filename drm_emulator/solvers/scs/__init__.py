"""`--solver scs`: the paper's own algorithm, on cvxpy and SCS."""
