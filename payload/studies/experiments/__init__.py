"""Seeded experiments that `payload campaign` runs. Each module defines one, named STUDY."""
