"""The parts of `peers.py`. Each has `PEERS`, the binaries that it runs, and `races`."""
