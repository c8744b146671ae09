"""What the widgets share, and the workarounds for their libraries."""
