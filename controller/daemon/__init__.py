"""The cycle, the process, and the jobs beside the cycle."""
