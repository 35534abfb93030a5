"""What the pack tells an inverter over CAN."""
