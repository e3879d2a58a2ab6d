"""Floating-point and interval work on any polynomial system."""
