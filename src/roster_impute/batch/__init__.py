"""Rosters of any size, from files to files, a site at a time.

The inputs are dealt into sites on disk (`splitting`, with `dealing` and `linking`), each site is
completed and kept (`sites`, `checkpoints`), and the results are joined (`assembly`).
"""
