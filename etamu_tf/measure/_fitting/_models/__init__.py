"""Maximum-likelihood fits of each model to a sample of unit mean power, and their comparison."""
