"""What the columns of a table hold, and the dwells or samples in them. It may come from any format."""
