"""What ground stations plan: areas, fences and zones (`area_file`), and missions (`mission_file`)."""
