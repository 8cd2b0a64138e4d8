"""Size limits. Each is checked before the memory that it guards is taken."""

MAX_CHANNELS = 512
MAX_SAMPLES = 5_000_000
"""Samples in one recording, or in all trials of one fit together."""
MAX_VALUES = 100_000_000
"""Samples times channels."""
MAX_FILE_BYTES = 4 * 2**30
MAX_LATENT = 32
MAX_INPUTS = 64
MAX_LAGS = 64
MAX_REGRESSORS = 4096
"""Channels times lags."""
MAX_MEMORY = 4000
"""Lags of truncated memory, times the number of latent nodes if there are any. Full memory has no limit."""
MAX_STEPS = 10_000
"""Steps of one forecast."""
