"""Speed and memory, each beside a peer: `python -m benchmarks.NAME`."""
