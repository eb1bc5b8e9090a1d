"""Seeded experiments that `payload campaign` runs, one module each."""
