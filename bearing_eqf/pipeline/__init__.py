"""One frame's way through detector, flow and observer, from messages in to topics out."""
