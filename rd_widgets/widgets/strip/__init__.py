"""The strip that plays a scheme's signal.

The kernel sends the rates once (display/plotting/playback.py), and the rest happens in the browser: walk.js
simulates the molecule, recorder.js the instrument, trace.js and histograms.js draw them, and strip.js runs it all.
"""
