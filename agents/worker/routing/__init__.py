"""The router's role: where it takes its input up, and how far it may run ahead of whom."""
