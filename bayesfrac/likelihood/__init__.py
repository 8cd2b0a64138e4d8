"""The likelihoods, with their filters, scores and information."""
