"""The hardware inside a datapath, built from a placement."""
