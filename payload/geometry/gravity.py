"""Standard gravity. The local value differs by under 0.3%, far less than any airspeed or bank is known."""

GRAVITY_M_S2 = 9.80665
