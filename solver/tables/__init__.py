"""What a shard knows of each advertiser: the tables that programs read and books point into."""
