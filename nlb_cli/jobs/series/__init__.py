"""Denoises the dates of one place together, and writes each to a file of its own."""

from nlb_cli.jobs.series.course import run_series

__all__ = ["run_series"]
