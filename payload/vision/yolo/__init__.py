"""Runs a YOLO network over a frame's tiles (`detector`), and reads its output (`layouts`)."""
