"""What the payload tells `payload monitor`: a table of items, kept the same at both ends of a poor radio.

Start at `items`. `sender` and `receiver` are the two ends.
"""
