"""Files that survive a crash: atomic writes, the cache, archives and tables."""
