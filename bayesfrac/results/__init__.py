"""The result of a fit: its outputs, forecasts, diagnostics and storage."""
