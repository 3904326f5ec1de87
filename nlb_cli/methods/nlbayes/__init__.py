"""NL-Bayes: its settings, its presets, and the passes that they stand for."""
