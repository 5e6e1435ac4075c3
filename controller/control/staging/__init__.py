"""Which pumps run, and how fast."""
