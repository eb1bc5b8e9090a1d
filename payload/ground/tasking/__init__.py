"""Preparing, previewing and sending a task, with no user interface. The monitor and `payload task` use it."""
