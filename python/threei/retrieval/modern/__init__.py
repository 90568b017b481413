"""The modern edition: temperature, humidity, surface and clouds retrieved together. See docs/modern.md."""
