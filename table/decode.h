/* Text in the encodings that spreadsheets and editors write, turned into UTF-8. */
#ifndef LOSTD_TABLE_DECODE_H
#define LOSTD_TABLE_DECODE_H

#include "problems.h"

/* As text_decode, with the failure reported. */
bool decode_text(struct str *text, const char *stated, struct buf *storage,
                 struct problems *problems);

enum { DECODE_SNIFF = 16384 };
/* The ASCII at the start of a text, whatever its encoding, from the first character that shows. */
void decode_sniff(struct str bytes, char start[DECODE_SNIFF]);

#endif
