"""Samples with their channel names, time axis and events, before they are cut into trials."""
