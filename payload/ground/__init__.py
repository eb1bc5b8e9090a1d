"""Tools for the operator's laptop.

`monitor` is the live page, `logs` and `report` serve after a flight, and `coverage` and `plan` before one.
"""
