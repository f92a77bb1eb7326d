"""Mail: its settings, its layout, and sending it over SMTP."""
