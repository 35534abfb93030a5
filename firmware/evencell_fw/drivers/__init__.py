"""The only code that touches machine, rp2, pyb or stm."""
