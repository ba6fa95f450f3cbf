"""One file for each method, which opens with its update and its source."""
