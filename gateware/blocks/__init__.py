"""The blocks of the core. They meet only through `interfaces.py` and their registers."""
