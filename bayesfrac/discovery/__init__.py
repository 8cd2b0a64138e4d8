"""`discover`: Bayesian model comparison over links, hidden causes and the form in which they act."""
