"""One numeric form for every law: cut to a cell, scale, convolve, cell moments."""
