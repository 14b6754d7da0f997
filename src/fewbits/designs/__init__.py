"""A design: what is searched for once, its public face, and its stored form."""
