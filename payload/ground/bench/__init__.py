"""Speed and memory on this machine. Each module here that has a BENCHMARK is one that `payload bench` can run."""
