/* The version of Auricle that these headers belong to. */
#ifndef AURICLE_VERSION_H
#define AURICLE_VERSION_H

#define AU_VERSION "0.4.0"

#endif
