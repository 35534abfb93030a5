"""What is learned from a pack's cycles, and how that changes what the equalizer aims for."""
