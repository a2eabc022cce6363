"""HDF5 files, with NeXus and Imaris."""
