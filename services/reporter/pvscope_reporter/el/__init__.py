"""What the reporter makes of electroluminescence photos."""
