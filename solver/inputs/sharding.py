"""Who holds an advertiser, a query or a user. Stored state depends on it: it must never change."""

import zlib

BUCKET_SHIFT = 47


def shard_of(id: str, shards: int) -> int:
    """The CRC-32 of the id in UTF-8, modulo the number of shards."""
    return zlib.crc32(id.encode()) % shards if shards > 1 else 0


def bucket_of(user: int) -> str:
    """The id by which a user has a solver: the top 16 bits of its hash, in decimal."""
    return str(user >> BUCKET_SHIFT)
