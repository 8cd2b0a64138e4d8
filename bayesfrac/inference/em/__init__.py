"""The default inference: hard EM that climbs. It is NumPy, so that a first fit compiles nothing."""
