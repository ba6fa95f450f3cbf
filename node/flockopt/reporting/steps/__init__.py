"""A live run's charts by step, as plain arrays that the report and the dashboard both draw."""
