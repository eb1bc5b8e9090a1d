"""The landing mission: from take-off to touchdown on ground that stereo has checked.

Start at `states`, which lists every state and transition. `mission` runs them.
"""
