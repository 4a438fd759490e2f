"""The parts of the microscope, which turn tracks into pixels."""
