"""What people say of the models' verdicts, and what that changes."""
