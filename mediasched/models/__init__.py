"""Forecasts, click models and visitor models. Arrays in, arrays out."""
