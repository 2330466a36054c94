/* What the web services need on top of Jansson. A NULL json_t means that memory has run out. */
#ifndef LOSTD_ECRF_JSON_H
#define LOSTD_ECRF_JSON_H

#include <lostd/base.h>

#include <jansson.h>

#define ECRF_JSON_TYPE "application/json"

/* Any bytes as a string: a NUL, and whatever is not UTF-8, becomes U+FFFD. */
json_t *ecrf_json_text(struct str text);
/* With +00:00 for UTC, since some of NENA's implementations refuse Z. */
json_t *ecrf_json_time(int64_t time);
/* The member if it is a string, and otherwise NULL. */
const char *ecrf_json_member(const json_t *object, const char *name);
/* Appends the value and releases it. NULL fails the buffer. */
void ecrf_json_write(struct buf *out, json_t *value);

/* An object from a file; NULL with the cause. */
json_t *ecrf_json_load(const char *path, struct error *error);
/* As file_replace. The value stays the caller's. */
bool ecrf_json_save(const char *path, json_t *value, struct error *error);

/* The body of a Versions entry point: each of our web services has version 1.0. */
json_t *ecrf_json_versions(void);

#endif
