"""ADMM's penalty: a matrix for each link, which the agents tune from their neighbours' messages alone."""
