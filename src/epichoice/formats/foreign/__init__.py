"""What the readers and writers of other programs' models share."""
