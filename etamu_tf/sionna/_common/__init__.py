"""What the channel models of Sionna 1 and Sionna 2 share."""
