"""One thin module per command: parse flags, read, call one function, write."""
