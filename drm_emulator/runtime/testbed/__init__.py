"""Hosts that stay up. Dask starts their roles, which then talk over ZeroMQ as they do anywhere."""
