"""Saved files, as docs/saved-files.md describes them.

``documents`` reads and writes the envelope, ``migrations`` brings old content up to the present version,
``schema`` says what each kind of result holds, and ``codec`` turns objects into JSON data and back.
"""
