"""What a run comes to: its metrics, the stopping test, the verdict and the run folder."""
