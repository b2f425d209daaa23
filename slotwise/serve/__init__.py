"""`slotwise serve`: a market behind HTTP, held in this process or on Kafka."""
