"""The operator's page and the engineer's report."""
