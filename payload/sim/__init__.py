"""A simulated aircraft and world to try the payload against.

`scenario` describes a flight, `flight` flies it in one process, and `live` flies it in real time.
"""
