"""All that touches Numba. The rest of the package uses only the marks and the functions here."""
