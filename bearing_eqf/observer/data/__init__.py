"""What goes into the observer and what comes out of it."""
