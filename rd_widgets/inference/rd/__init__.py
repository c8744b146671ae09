"""The RD form of a record, in the three stages of Section IV."""
