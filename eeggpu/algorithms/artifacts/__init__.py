"""Autoregressive models and bad segments."""
