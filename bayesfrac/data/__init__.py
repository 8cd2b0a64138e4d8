"""Readers, and the one place where any input becomes validated, scaled trials."""
