"""What a user may say of each kind of capture, checked alike wherever it comes in."""
