"""From an RD form to the schemes that could lie behind it."""
