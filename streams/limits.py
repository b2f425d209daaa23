"""The bounds on settings. It imports nothing, so that the command line can state them at once."""

MAX_SHARDS = 1024
MAX_REPLICAS = 64
MAX_PROGRAM_STEPS = 10**12
MAX_ATTRIBUTION_DAYS = 366
MAX_WINDOW_SECONDS = 366 * 24 * 3600
