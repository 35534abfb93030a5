"""One file for each evencell-hil command."""
