"""The search map, the likelihoods that update it, and what aircraft tell each other about it.

Start at `search`. `look` turns a frame into chances of detection, and `map` adds them up.
"""
