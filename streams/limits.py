"""The bounds on settings. It imports nothing, so that the command line can state them at once."""

MAX_SHARDS = 1024
MAX_REPLICAS = 64
MAX_PROGRAM_STEPS = 10**12
MAX_ATTRIBUTION_DAYS = 366
MAX_RETURN_DAYS = 366
MAX_REPEAT_CLICK_SECONDS = 30 * 24 * 3600
MAX_WINDOW_SECONDS = 366 * 24 * 3600
DEFAULT_HISTORY_DAYS = 400
