"""Takes each cycle's report to the store and to telemetry, and brings remote orders back."""
