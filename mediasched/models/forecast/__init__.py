"""The traffic and supply forecast. docs/methods/forecast.md describes the method."""
