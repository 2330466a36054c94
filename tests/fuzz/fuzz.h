/* What the libFuzzer targets share. */
#ifndef LOSTD_TESTS_FUZZ_H
#define LOSTD_TESTS_FUZZ_H

#include <lostd/lost.h>

#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Stops the run, showing `text`, unless the property holds. */
static inline void require(bool holds, const char *property, const char *text)
{
    if (holds)
        return;
    (void)fprintf(stderr, "does not hold: %s\n%s\n", property, text ? text : "");
    abort();
}

/* Takes the next part off an input that holds several. */
static inline struct str fuzz_take(struct str *rest, char separator)
{
    const char *end = rest->len > 0 ? memchr(rest->data, separator, rest->len) : NULL;
    struct str part = {rest->data, end ? (size_t)(end - rest->data) : rest->len};
    size_t used = part.len + (end != NULL);
    *rest = (struct str){rest->data + used, rest->len - used};
    return part;
}

/* What input is read under. */
extern const struct lost_limits fuzz_limits;
/* What our own output is read under, since it repeats namespaces and may add a level. */
extern const struct lost_limits fuzz_wide_limits;

/* With the one parser that every input goes through, as in a worker. NULL if it is refused. */
const struct xml_node *fuzz_parse(struct arena *arena, struct str text);
/* Requires well-formed XML on one line. */
const struct xml_node *fuzz_parse_output(struct arena *arena, const struct buf *output);
/* Also requires that it is valid, if $LOSTD_FUZZ_SCHEMA names the RELAX NG schema. */
const struct xml_node *fuzz_parse_valid(struct arena *arena, const struct buf *output);

#endif
