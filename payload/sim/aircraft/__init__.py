"""The simulated aircraft: airframes, the air, sensor errors and an autopilot that speaks MAVLink.

Start at `vehicle`.
"""
