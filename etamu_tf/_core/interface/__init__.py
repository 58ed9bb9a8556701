"""What the public functions and classes share: their channel arguments, and the texts of those."""
