"""Results as text, tables and a web page."""
