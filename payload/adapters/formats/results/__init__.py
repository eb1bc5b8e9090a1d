"""What a flight leaves for other programs: targets as GeoJSON, maps as GeoTIFF, and CSV cells."""
