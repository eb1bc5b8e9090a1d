"""Points the gimbal during a search or a watch. Start with `pointer`."""
