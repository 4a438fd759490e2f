"""Micro-Manager's three layouts: image stacks, NDTiff, and separate images with a metadata.txt."""
