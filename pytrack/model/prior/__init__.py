"""The parts of the prior over tracks."""
