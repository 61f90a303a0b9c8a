"""Real footage with labelled boxes, and the ways to follow them."""
