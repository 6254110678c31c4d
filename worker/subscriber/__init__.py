"""`cdm alerts`: reads the alerts topic, and runs a command or calls a webhook for each alert."""
