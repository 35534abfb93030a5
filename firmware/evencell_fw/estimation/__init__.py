"""What the firmware believes about its cells. It runs under every policy, and while none does."""
