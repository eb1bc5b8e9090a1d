"""Picture files, their metadata, and folders of them. Start at `photo_file`."""
