"""What it takes to run unattended: jobs, limits and their settings."""
