"""From the tables and options a user gives to checked arrays."""
