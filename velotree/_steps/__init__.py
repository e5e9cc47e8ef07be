"""Each step as read, compute, stage; and `run`, which decides which steps a call needs."""
