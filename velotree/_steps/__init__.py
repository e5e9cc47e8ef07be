"""Each step as its parameters and a `run` that reads, computes and stages; and their runner."""
