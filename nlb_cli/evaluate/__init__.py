"""Measuring denoisers: simulation, metrics, the benchmark protocol and its reports."""
