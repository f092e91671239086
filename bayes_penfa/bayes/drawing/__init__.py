"""NUTS, normal draws and importance resampling."""
