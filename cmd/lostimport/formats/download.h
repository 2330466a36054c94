/* Fetching from the one web server that a recipe names. */
#ifndef LOSTIMPORT_FORMATS_DOWNLOAD_H
#define LOSTIMPORT_FORMATS_DOWNLOAD_H

#include <lostd/base.h>

#include <stdio.h>

/*
 * Writes the whole body at `url` to `out`. That URL, which may be relative, and every redirect must
 * stay on the server of `source`. No error shows more of a URL than its host.
 */
bool download(const char *source, const char *url, FILE *out, struct error *error);

#endif
