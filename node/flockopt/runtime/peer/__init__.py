"""`flockopt.join`: an agent inside a user's program, with no operator."""
