"""What one request, and all at once, may take. It imports nothing, for the command line's sake."""

MAX_BODY_BYTES = 4_000_000
MAX_MESSAGES = 10_000
MAX_HEAD_BYTES = 65_536
MAX_PAGE = 10_000  # rows or charges
DEFAULT_PAGE = 1000
MAX_FOUND = 100
DEFAULT_IN_FLIGHT = 1024
MAX_BUFFERED_BYTES = 256_000_000  # the bodies of all requests together
# Work is cut by its size. Each message counts for a little more, as the least of them takes time.
PIECE_BYTES = 32_768
MESSAGE_BYTES = 256
MAX_CONNECTIONS = 10_000
SLOW_CLIENT_SECONDS = 10
IDLE_SECONDS = 75  # longer than a load balancer's usual 60, so that it is the one to hang up

# For the events key, which anybody can read from a page. A browser's beacon holds no more.
PAGE_BODY_BYTES = 65_536
PAGE_MESSAGES = 500
DEFAULT_PAGE_AMOUNT = "10000"
DEFAULT_PAGE_ORDERS = 50  # a second

DEFAULT_SAMPLE_QUERIES = 50_000

# For a seller's key. A request costs a unit, and so do each message and each `UNIT_` below.
SELLER_BODY_BYTES = 131_072
SELLER_MESSAGES = 50
SELLER_PAGE = 1000
SELLER_AT_ONCE = 4
DEFAULT_SELLER_RATE = 20  # units a second
UNIT_BYTES = 4096
UNIT_ROWS = 50
UNIT_SECONDS = 0.02  # of reading charges
DEFAULT_KEY_SECONDS = 3600
# A removed advertiser is kept for longer, so no key outlives the record of its ending.
MAX_KEY_SECONDS = 86_400
