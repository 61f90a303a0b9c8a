"""Images, and the lens models that take their pixels to rays."""
