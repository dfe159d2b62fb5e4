"""What is made of results: momenta, spectra, functions and limits."""
