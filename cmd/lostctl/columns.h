/* Lines up text whose columns are separated by tabs. */
#ifndef LOSTD_LOSTCTL_COLUMNS_H
#define LOSTD_LOSTCTL_COLUMNS_H

#include <stdio.h>

/* The caller checks the stream for errors. */
void columns_print(FILE *stream, const char *text);

#endif
