"""Benchmarks. Each prints a table for docs/results/benchmarks.md, and wants the machine to itself."""
