"""v̄, measured by following each feature from image to image."""
