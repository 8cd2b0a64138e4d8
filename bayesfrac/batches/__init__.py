"""Many fits: batches, sliding windows and features."""
