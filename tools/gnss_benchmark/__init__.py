"""Measures the GNSS locators: on real recordings beside RTKLIB, and fused with simulated Wi-Fi."""
