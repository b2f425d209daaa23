"""The parts that run real workers on a real broker, and the load and the baseline for them."""
