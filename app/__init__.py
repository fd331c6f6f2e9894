"""What a person or a program calls: the dashboard, the command line and the HTTP API."""
