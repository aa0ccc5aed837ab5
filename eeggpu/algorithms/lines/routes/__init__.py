"""The ways between samples and the spectra of CleanLine's windows. `choice.py` picks among them."""
