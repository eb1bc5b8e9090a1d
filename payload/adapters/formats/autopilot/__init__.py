"""Autopilot logs: .tlog, ArduPilot .bin and PX4 .ulg. Start at `log_file`."""
