"""Scratch servers on loopback for the tests, the demo, the soak test and the benchmark."""
