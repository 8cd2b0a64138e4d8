"""What drove the past, how to steer the future, and which sensors to keep."""
