"""How a plan is carried out: in tiles of rows, and in windows of time.

This is tuning. It sets the speed and the memory of a call, and its gains only by rounding.
"""
