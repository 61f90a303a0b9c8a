"""A memory of what an object looks like, which can be searched for in a later image."""
