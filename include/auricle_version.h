#ifndef AURICLE_VERSION_H
#define AURICLE_VERSION_H

#define AU_VERSION "0.1.0"

#endif
