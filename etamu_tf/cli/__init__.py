"""The `etamu` command."""
