"""Any input becomes one validated `Recording`, and then scaled, padded trials."""
