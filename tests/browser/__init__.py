"""Tests that drive real Jupyter front ends. Being a package lets them share one server and one browser."""
