"""The onboard service, its pre-flight check, and replay. Start at `service`."""
