"""The default inference: hard EM that climbs. It is NumPy, so that a first fit compiles nothing.

An iteration of a small model is mostly the cost of calling NumPy. So the code that runs in each one has `dot` for
`@` where it can, and takes sums and extremes of short vectors in Python.
"""
