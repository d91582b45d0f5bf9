"""Scrolling through cases in a browser, from a server on loopback or from a site's files."""
