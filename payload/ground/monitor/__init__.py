"""`payload monitor`: a web page fed by MAVLink alone.

`station` holds the conversation with the aircraft, `relay` connects it to the radios, and `page` shows it.
"""
