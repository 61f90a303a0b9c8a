"""The fit of a rig to pairs of images, with no knowledge of a running system."""
