"""Simulated sites, and replays of past days."""
