"""Models and results as text, tables, HTML and figures."""
