"""A file, or another library's object, becomes a labelled array."""
