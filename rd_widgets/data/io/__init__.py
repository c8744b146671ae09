"""Reading recordings from files and memory, and writing dwell lists."""
