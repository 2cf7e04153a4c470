"""Other libraries' parsers, and the child process in which they run."""
