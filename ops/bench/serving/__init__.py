"""The parts that measure `slotwise serve`, and the load and the baselines for them."""

ECHO, DURABLE = "a bare ASGI echo", "`serve --data-dir`"
CONNECTIONS = 32

Figures = dict[str, list[float]]  # what was measured of each system
