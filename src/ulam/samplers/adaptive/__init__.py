"""Changes of variables that flatten an integrand, and the search for the best one."""
