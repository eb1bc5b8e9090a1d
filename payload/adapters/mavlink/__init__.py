"""MAVLink to and from ArduPilot and PX4. Only `link` and `transport` do I/O or read a clock.

Start at `session`. `decoder` handles what comes in, and `outbound` what goes out.
"""
