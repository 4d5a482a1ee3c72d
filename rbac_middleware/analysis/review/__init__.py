"""Reviews one policy: who can do something, what someone can do, who holds a role, and the matrix."""
