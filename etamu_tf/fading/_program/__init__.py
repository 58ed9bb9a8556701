"""The compiled program: tiles of rows, windows of time, and the gains made of them."""
