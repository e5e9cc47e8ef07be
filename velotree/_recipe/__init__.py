"""From counts to velocity: `counts`, `neighbours`, `models` and `output`, in that order."""
