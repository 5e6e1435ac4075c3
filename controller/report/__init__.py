"""The engineer's report: one HTML file with no script, and nothing fetched."""
