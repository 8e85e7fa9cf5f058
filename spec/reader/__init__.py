"""A second reader of format 1. It follows ../README.md, and shares nothing with libpfmt.

It is for reading and for checking the text: it holds a whole file in memory, and is slow.
"""
