"""The content of the dashboard and the report: each section turns API replies into blocks."""
