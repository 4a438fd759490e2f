"""Measures of motion, from draws and single-frame fits: the steps of the smoothed table are too short."""
