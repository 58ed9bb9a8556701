"""What several packages share. It imports none of them."""
