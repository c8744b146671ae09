"""The steps Data and Select: loading a record, its dead time and critical time, and choosing its parts."""
