"""The console: the web page, and the same page as one file."""
