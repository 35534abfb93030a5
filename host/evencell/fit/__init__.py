"""Makes a cell file from testers' measurements."""
