"""One pack through every equalizer, judged alike."""
