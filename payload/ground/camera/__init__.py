"""The ground's end of the camera: `rtp` and `video` receive the stream, and `requests` asks and taps."""
