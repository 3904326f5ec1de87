"""From an input to an output: the tile grid, the executors, one job, and a batch of jobs."""
