"""The part that measures `slotwise serve`, and the load and the baseline for it."""

ECHO, DURABLE = "a bare ASGI echo", "`serve --data-dir`"
