"""What changes on the ground between two frames.

`surface_motion` finds surfaces that move, and `movers` finds things that move over them.
"""
