"""The task editor. `draft` is the task being edited, `panel` shows it, and `drawing` takes the taps."""
