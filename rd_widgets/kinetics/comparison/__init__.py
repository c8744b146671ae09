"""Telling two models apart (Section III.4)."""
