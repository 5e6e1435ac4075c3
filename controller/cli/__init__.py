"""The `pumpwright` command."""
