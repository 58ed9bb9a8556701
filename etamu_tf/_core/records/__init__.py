"""What travels inside the package in place of the public arguments."""
