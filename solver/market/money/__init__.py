"""The only code that writes an account."""
