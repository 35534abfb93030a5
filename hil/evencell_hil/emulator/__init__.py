"""An emulated Raspberry Pi Pico, and the chips around it."""
