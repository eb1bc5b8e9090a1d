"""Fetches logs from the aircraft (`pull`) and turns them into other formats (`export`)."""
