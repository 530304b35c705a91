"""The experiments of the papers, beside their published figures."""
