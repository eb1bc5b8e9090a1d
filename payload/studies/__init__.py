"""Campaigns, experiments and benchmarks. Only the command line uses them.

Start at `study`, which describes an experiment. `campaign` runs those in `experiments`, and
`benchmarks` measures speed and memory.
"""
