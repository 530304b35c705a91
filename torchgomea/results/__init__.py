"""What a run returns, its files and its pictures, and reading users' tables."""
