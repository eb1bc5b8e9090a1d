"""The pre-flight list that `payload check` goes through. Start at `checklist`."""
