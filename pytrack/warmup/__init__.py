"""From pixels to chains that are ready to sample."""
