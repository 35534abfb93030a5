"""The firmware's end of the bench link: a clock, sensors and outputs that are carried in frames."""
