"""Height maps: tables and images whose values are the heights of a surface."""
