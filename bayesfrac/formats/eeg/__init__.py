"""The formats of EEG, MEG and other physiological recorders."""
