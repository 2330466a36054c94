/* A street's name proper, apart from its type and directions, and the ways of shortening it. */
#include "base/ascii.h"
#include "words.h"

enum { ELIDED_MAX = 4 };

/* The words of RD, less the types, directions and articles at its ends. One is always left. */
static void find_name(const struct civic_street *street, const char *const *articles, size_t *first,
                      size_t *end)
{
    const struct civic_word *words = street->words;
    *first = street->first;
    *end = street->end;
    while (*first + 1 < *end && (words[*first].roles & (ROLE_BEFORE | ROLE_AFTER)) == ROLE_BEFORE)
        ++*first;
    while (*first + 1 < *end && (words[*end - 1].roles & (ROLE_AFTER | ROLE_DIRECTION)) &&
           !spelling_lists(articles, words[*end - 2].spelt))
        --*end;
    while (*first + 1 < *end && ((words[*first].roles & (ROLE_BEFORE | ROLE_DIRECTION)) ||
                                 spelling_lists(articles, words[*first].spelt)))
        ++*first;
}

bool civic_street_same_name(const struct civic_street *asked, const struct civic_street *held)
{
    size_t ours, our_end, theirs, their_end;
    find_name(asked, spellings->articles, &ours, &our_end);
    find_name(held, spellings->articles, &theirs, &their_end);
    while (ours < our_end && theirs < their_end &&
           str_equal(asked->words[ours].spelt, held->words[theirs].spelt))
        ours++, theirs++;
    return ours == our_end && theirs == their_end;
}

/* Parts the article from "l'Eglise" and "dell'Orso", but leaves "John's" whole. */
static const char *part_elisions(struct arena *arena, const char *name)
{
    if (!name || (!strchr(name, '\'') && !strstr(name, "’")))
        return name;
    struct buf parted = {0};
    size_t letters = 0;
    for (struct str left = str_from(name); left.len > 0;) {
        if (ascii_take(&left, "'") || ascii_take(&left, "’")) {
            buf_puts(&parted, letters <= ELIDED_MAX && strcspn(left.data, " ") > 2 ? " " : "");
            continue;
        }
        letters = *left.data == ' ' ? 0 : letters + 1;
        buf_putc(&parted, *left.data);
        ascii_skip(&left, 1);
    }
    return buf_move(&parted, arena).data;
}

struct civic_short_street civic_short_street(struct arena *arena, unsigned spelling,
                                             const char *const keys[CIVIC_KNOWN])
{
    const char *const *articles = spellings[spelling].articles;
    const char *parted[CIVIC_KNOWN];
    memcpy((void *)parted, (const void *)keys, sizeof(parted));
    parted[CIVIC_RD] = part_elisions(arena, keys[CIVIC_RD]);
    struct civic_street street = civic_street(arena, spelling, parted);
    struct civic_short_street result = {.key = ""};
    size_t first, end;
    find_name(&street, articles, &first, &end);
    for (size_t i = 0; i < street.count; i++) {
        if (i + 1 != end && spelling_lists(articles, street.words[i].spelt))
            continue;
        struct civic_word *slot = i >= first && i < end
                                      ? ARENA_PUSH(arena, result.name, result.name_count)
                                      : ARENA_PUSH(arena, result.parts, result.part_count);
        if (slot)
            *slot = street.words[i];
    }
    if (result.name_count > 0)
        result.key = civic_words_join(arena, result.name + result.name_count - 1, 1);
    return result;
}

static bool is_initial_of(struct str initial, struct str word)
{
    return initial.len == 1 && ascii_is_letter(*initial.data) && *initial.data == *word.data;
}

bool civic_short_name_fits(unsigned spelling, const struct civic_short_street *asked,
                           const struct civic_short_street *held)
{
    if (!*asked->key || strcmp(asked->key, held->key) != 0)
        return false;
    size_t at = 0;
    for (const struct civic_word *word = held->name; word + 1 < held->name + held->name_count;
         word++) {
        const struct civic_word *ours = &asked->name[at];
        if (at + 1 < asked->name_count &&
            (str_equal(ours->text, word->text) || is_initial_of(ours->spelt, word->spelt) ||
             is_initial_of(word->spelt, ours->spelt)))
            at++;
        /* "3 Maja" is no full name for "Maja". */
        else if (!civic_has_rule(spelling, CIVIC_SURNAMES) || ascii_is_digit(*word->text.data))
            return false;
    }
    return at + 1 == asked->name_count;
}

/* How many of its directions, or of its other parts, `street` has; and how many `other` lacks. */
static size_t count_parts(const struct civic_short_street *street,
                          const struct civic_short_street *other, bool directions, size_t *lacking)
{
    size_t count = 0;
    *lacking = 0;
    for (const struct civic_word *word = street->parts;
         word && word < street->parts + street->part_count; word++) {
        if (((word->roles & ROLE_DIRECTION) != 0) != directions)
            continue;
        size_t i = 0;
        while (i < other->part_count && !str_equal(other->parts[i].text, word->text))
            i++;
        count++;
        *lacking += i == other->part_count;
    }
    return count;
}

bool civic_short_parts_fit(const struct civic_short_street *asked,
                           const struct civic_short_street *held)
{
    size_t turned, added, dropped;
    count_parts(asked, held, true, &turned);
    size_t ours = count_parts(asked, held, false, &added),
           theirs = count_parts(held, asked, false, &dropped);
    return turned == 0 && (added + dropped == 0 || ours + theirs == 1);
}
