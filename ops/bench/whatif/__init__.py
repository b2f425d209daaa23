"""`slotwise whatif`: how near it comes to what really happens, and what it costs."""
