"""The simulator in real time, for a payload that runs as a process of its own. Start at `loop`."""
