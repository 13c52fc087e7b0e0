"""Code that the examples and the studies share. Each of their folders holds a link to this one."""
