/* What the scenario languages share. tests/scenarios/README.md describes them. */
#ifndef LOSTD_TESTS_SCRIPT_H
#define LOSTD_TESTS_SCRIPT_H

#include <lostd/lost.h>

enum { WORDS_MAX = 32 };

struct line {
    const char *words[WORDS_MAX];
    size_t count;
};

/* The value of `key=...` on the line, or `otherwise`. */
const char *line_option(const struct line *line, const char *key, const char *otherwise);
struct lost_boundary line_boundary(struct arena *arena, const struct line *line);
/* The line's second word is the sourceId. */
void line_mapping(struct arena *arena, int64_t now, const struct line *line, const char *source,
                  struct lost_mapping *mapping);
/* "500ms", "90s", "2h" or "8d", perhaps negative. */
int64_t parse_duration(const char *text);
/* A duration from now, "NO-CACHE" or "NO-EXPIRATION". */
int64_t parse_time(int64_t now, const char *text);
/* Fails the test unless the message holds the text, or lacks what follows a "!". */
void check_text(const char *message, const char *check);

struct player {
    void *(*begin)(const char *directory); /* an empty one, which is removed after `end` */
    void (*run)(void *scenario, const struct line *line);
    void (*end)(void *scenario);
};

/* Plays every scenario in the directory that the arguments name. Returns the exit status. */
int script_main(int argc, char **argv, const struct player *player);

#endif
