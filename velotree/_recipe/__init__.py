"""From counts to velocity: `sources`, `counts`, `neighbours`, `moments`, `models` and `output`."""
