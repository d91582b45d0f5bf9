"""One function for each command. The root `__init__.py` exports them."""
