#ifndef AURICLE_VERSION_H
#define AURICLE_VERSION_H

#define AU_VERSION "0.2.0"

#endif
