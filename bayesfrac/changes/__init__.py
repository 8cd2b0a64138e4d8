"""Whether, when and what changed within one recording."""
