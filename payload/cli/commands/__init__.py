"""A module for each command. `landing_site.py` becomes `payload landing-site`."""
