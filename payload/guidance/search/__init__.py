"""Paths that search an area, and the task that flies them.

Start at `mission`. `paths` chooses the next stretch, and `navigator` flies it.
"""
