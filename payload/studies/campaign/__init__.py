"""Runs a study's trials on local cores or a cluster, and summarises them. Start at `runner`."""
