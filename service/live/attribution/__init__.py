"""Which rivalry an unsolved incident belongs to, and how hot each rivalry is."""
