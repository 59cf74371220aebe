"""The objects that users hold. They only delegate."""
