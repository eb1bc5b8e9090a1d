"""All flight I/O, a package for each kind: `mavlink`, `downlink`, `cameras`, `flight_log` and `formats`."""
