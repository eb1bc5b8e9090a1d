"""The command line. `main` dispatches to a module in `commands`; the rest is shared input and output."""
