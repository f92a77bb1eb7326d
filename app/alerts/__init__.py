"""Alerts: the rules, the life of an alert, its messages, and how they are sent."""
