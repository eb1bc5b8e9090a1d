"""Inputs and baselines that only experiments, benchmarks and tests use."""
