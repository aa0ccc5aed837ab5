"""Line noise and spectra."""
