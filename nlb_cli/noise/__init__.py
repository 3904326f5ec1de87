"""The noise model, its stabilising transform, and its estimation."""
