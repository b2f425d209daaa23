"""Why a named advertiser won or lost, and what would have won.

It owns what the caller is told. It runs after the allocation is written, and may overwrite the
auction's working memory but nothing else: asking never changes a result.
"""
