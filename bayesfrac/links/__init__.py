"""From a fit to one test for each ordered pair of channels."""
