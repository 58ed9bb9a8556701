"""How a plan is carried out: in tiles of rows, and in windows of time."""
