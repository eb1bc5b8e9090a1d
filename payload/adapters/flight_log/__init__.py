"""The flight log: an MCAP file that holds enough to replay the flight on another machine.

`layout` lists its topics, `recorder` writes it and `reader` reads it.
"""
