"""Speed and memory on this machine. `payload bench` can run each module here that has a BENCHMARK."""
