"""What the aircraft should do next, and the gate that every request passes.

Start at `supervisor`. `authority` decides who may steer, and the tasks in `search`, `watch` and `landing`
only propose.
"""
