"""Steps without I/O, for `[live]` and `join`: each gives the agents new problems, and the method goes on."""
