"""Methods across channels: bad channels, interpolation and the reference."""
