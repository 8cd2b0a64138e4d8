"""The NumPyro models."""
