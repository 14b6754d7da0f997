"""The paper's Algorithms 1 to 6, one a file, to be read. The tests hold the library to them."""
