"""Statistics on a finished tree. Like `_core`, they take arrays and return arrays."""
