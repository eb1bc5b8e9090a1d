"""What ground stations plan: search areas and fences (`area_file`), and missions (`mission_file`)."""
