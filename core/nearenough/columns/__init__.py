"""Checked columns: what a user gives for many points, as arrays that inner code can trust."""
