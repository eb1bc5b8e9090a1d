"""Readers and writers of the files that users bring and take away, with a package for each subject."""
