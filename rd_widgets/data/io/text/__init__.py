"""From the bytes of a text file to a table: encoding, cells, heading, settings and rows."""
