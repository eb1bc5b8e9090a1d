"""Hands finds to ground teams: as text or a QR code (`message`), or as files for maps (`map_files`)."""
