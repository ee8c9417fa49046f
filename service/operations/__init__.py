"""What it takes to operate the daemon: settings, access, health, metrics, logs and leadership."""
