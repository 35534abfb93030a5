"""One file for each subcommand of evencell."""
