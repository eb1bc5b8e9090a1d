"""Runs a study's trials on local cores or a cluster, keeps their results and sums them up."""
