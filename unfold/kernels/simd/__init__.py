"""Lanes, matrices, scratch memory and compiling. Nothing here knows of radio."""
