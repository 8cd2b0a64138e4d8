"""What a fit says: comparison, selection, edges, spectra and residual checks."""
