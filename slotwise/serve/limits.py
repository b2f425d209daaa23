"""What one request, and all at once, may take. It imports nothing, for the command line's sake."""

MAX_BODY_BYTES = 4_000_000
MAX_MESSAGES = 10_000
MAX_HEAD_BYTES = 65_536
MAX_PAGE = 10_000  # rows or charges
DEFAULT_PAGE = 1000
MAX_FOUND = 100
DEFAULT_IN_FLIGHT = 1024
MAX_BUFFERED_BYTES = 256_000_000  # the bodies of all requests together
MAX_CONNECTIONS = 10_000
SLOW_CLIENT_SECONDS = 10
IDLE_SECONDS = 75  # longer than a load balancer's usual 60, so that it is the one to hang up
