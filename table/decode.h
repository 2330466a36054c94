/* Text in the encodings that spreadsheets and editors write, turned into UTF-8. */
#ifndef LOSTD_TABLE_DECODE_H
#define LOSTD_TABLE_DECODE_H

#include "problems.h"

bool decode_knows(const char *encoding);
/* Whether the bytes are UTF-8 without a NUL. */
bool decode_is_utf8(struct str bytes);

/*
 * The encoding of `*bytes`, from which a byte-order mark is taken. A mark outranks `given`, which
 * may be NULL. A guess is reported as a notice; NULL follows an error.
 */
const char *decode_detect(struct str *bytes, const char *given, struct problems *problems);

enum { DECODE_SNIFF = 16384 };
/* The ASCII at the start of a text, whatever its encoding, from the first character that shows. */
void decode_sniff(struct str bytes, char start[DECODE_SNIFF]);

/* Gets the text in pieces. Returns false to stop. */
typedef bool decode_sink(void *context, struct str text);
/* False if the sink stopped it, or after reporting an error. */
bool decode_run(struct str bytes, const char *encoding, decode_sink *sink, void *context,
                struct problems *problems);
/* Appends the whole text to `out`. */
bool decode_all(struct str bytes, const char *encoding, struct buf *out, struct problems *problems);

#endif
