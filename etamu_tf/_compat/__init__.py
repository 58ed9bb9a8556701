"""Every use of the private parts of another library. Check them when a pin moves."""
