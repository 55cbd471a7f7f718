"""The file that a fit is saved in: its contents, and the archive that holds them."""
