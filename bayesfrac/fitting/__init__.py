"""`fit` and `model`: from a user's keywords to a method's run."""
