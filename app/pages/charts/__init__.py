"""Charts as lists of marks, which an SVG template and the PDF both paint."""
