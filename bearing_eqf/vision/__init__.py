"""Camera models, optical flow and detectors."""
