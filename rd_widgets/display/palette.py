"""The colours of every picture. They stay apart under colour blindness, on a light or a dark page."""

STATE = {"on": "#D55E00", "off": "#2A86C8"}
NEUTRAL = "#8A8A8A"
SERIES = ("#2A86C8", "#D55E00", "#009E73", "#CC79A7")
DIVERGING = ("#2166AC", "#67A9CF", "#F0F0F0", "#EF8A62", "#B2182B")
SEQUENTIAL = ("#440154", "#3B528B", "#21918C", "#5EC962", "#FDE725")

# Still pictures carry their own background, since they cannot know the page's.
INK, PAPER = "#222222", "#FFFFFF"
