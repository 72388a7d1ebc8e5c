/* What the stores share with netCDF's files, since both are HDF5. */
#ifndef AU_BASE_INTERNAL_HDF5_H
#define AU_BASE_INTERNAL_HDF5_H

/* HDF5 prints every lookup that fails, unless each thread tells it not to. netCDF tells it only on its first thread. */
void au_silence_hdf5(void);

#endif
