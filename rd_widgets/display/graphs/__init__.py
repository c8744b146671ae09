"""Schemes and RD forms as pictures."""
