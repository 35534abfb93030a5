"""An STM32F405 on Unicorn, with as much of its peripherals as MicroPython and the firmware use."""
