"""What several packages share. It imports nothing else of the project."""
