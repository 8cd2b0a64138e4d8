"""MAP, NUTS and SVI on the NumPyro model."""
