"""Groups: a hierarchical model over fits that were made one at a time."""
