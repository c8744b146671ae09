"""A file for each format, and the tables that several of them share."""
