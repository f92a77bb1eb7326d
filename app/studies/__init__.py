"""What each study takes, stores and answers."""
