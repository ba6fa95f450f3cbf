"""The round protocol and its ledger, free of I/O."""
