"""Who is in command of the aircraft, and which position source its autopilot uses.

Start with `states`, which lists every transition, and then `machine`, which turns telemetry into events.
The other modules each answer one question for the machine or the supervisor.
"""
