"""The data model: samples, channels, events, joins and history. It knows no format."""
