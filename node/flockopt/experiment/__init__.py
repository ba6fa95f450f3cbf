"""The experiment file: its schema, resolving it, and tuning its method."""
