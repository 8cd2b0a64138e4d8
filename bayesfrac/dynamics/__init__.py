"""The model: parameters, the fractional operator, simulation, stability, filters and likelihoods."""
