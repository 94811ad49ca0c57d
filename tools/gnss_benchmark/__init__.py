"""Measures the GNSS locators against RTKLIB on real recordings, and fused with simulated Wi-Fi."""
