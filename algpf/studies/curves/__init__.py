"""The branches and exact relations that equivalents, boundaries and margins share."""
