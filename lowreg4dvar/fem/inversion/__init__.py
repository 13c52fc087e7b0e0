"""The inverse problem: backgrounds, constraints and readings, put together as the cost J."""
