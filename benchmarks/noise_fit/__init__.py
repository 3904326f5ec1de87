"""Simulates deliveries whose noise is known, and fits the noise estimate to them."""
