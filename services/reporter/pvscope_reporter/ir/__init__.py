"""What the reporter makes of thermal frames."""
