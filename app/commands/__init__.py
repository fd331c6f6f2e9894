"""What each `latido` command does. Results go to standard output; progress and warnings to standard error."""
