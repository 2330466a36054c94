/* Undoing what spreadsheets do to values. */
#ifndef LOSTD_TABLE_CELLS_H
#define LOSTD_TABLE_CELLS_H

#include <lostd/base.h>

/* Without the spaces around it, seen or unseen. */
struct str cell_trim(struct str text);
/* Trimmed, and as it was typed; NULL if that leaves nothing. May be `text`. */
const char *cell_clean(struct arena *arena, const char *text);
/* Why a value is the wreck of another, such as #REF! or 1.2E+11; or NULL. */
const char *cell_damage(const char *text);
/*
 * "112" for "112.0", and "1234" for "1,234" or, with `spaces`, "1 234"; anything else as it is.
 * NULL for "1.000", which may be either.
 */
const char *cell_whole(struct arena *arena, const char *text, bool spaces);
/* Whether this is what a spreadsheet makes of 1-2, 1/2 or 12 a: a date or a time of day. */
bool cell_is_date(const char *text);
/* A number with a decimal point or comma. */
bool cell_coordinate(const char *text, double *value);
/* Whether a number's point or comma may as well mark thousands, as in 625.500. */
bool cell_may_have_thousands(const char *text);
/* The postcode with the leading zeros that it must have had in `country`, or NULL if none. */
const char *cell_restore_postcode(struct arena *arena, const char *country, const char *postcode);

#endif
