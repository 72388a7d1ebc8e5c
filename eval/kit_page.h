/* The page of `auricle measure`, which guides a person through their measurement. */
#ifndef AU_EVAL_KIT_PAGE_H
#define AU_EVAL_KIT_PAGE_H

#include "measure/kit.h"

au_status au_write_kit_page(const char *path, const au_kit *kit);

#endif
