/* Streets, which senders divide among the elements in different ways. */
#include "base/ascii.h"
#include "words.h"

/* No real street has more words beside its name, or more in all. */
enum { PARTS_MAX = 64 };
enum { SPANS_MAX = CIVIC_STREET_NAMES / 2 };

static const enum civic_element spoken_order[] = {
    CIVIC_PRM, CIVIC_PRD, CIVIC_STP,   CIVIC_STPS, CIVIC_RD,      CIVIC_STS,
    CIVIC_POD, CIVIC_POM, CIVIC_RDSEC, CIVIC_RDBR, CIVIC_RDSUBBR,
};

/* RFC 5139 has only STS for a type, so that is where the "Rue" of "Rue Victor Hugo" is put. */
static void lead_with_type(struct civic_street *street)
{
    struct civic_word type = street->words[street->end];
    memmove(street->words + street->first + 1, street->words + street->first,
            (street->end - street->first) * sizeof(type));
    street->words[street->first++] = type;
    street->end++;
}

/* Where two languages are spoken, as in Canada, a type such as "Avenue" may lead or follow. */
static void place_type(struct arena *arena, struct civic_street *street)
{
    unsigned roles = street->words[street->end].roles;
    if (!(roles & ROLE_BEFORE))
        return;
    if (!(roles & ROLE_AFTER)) {
        lead_with_type(street);
        return;
    }
    struct civic_street *led = arena_raw(arena, sizeof(*led));
    struct civic_word *words = arena_array(arena, street->count, sizeof(*words));
    if (!led || !words)
        return;
    *led = *street;
    led->words = memcpy(words, street->words, street->count * sizeof(*words));
    lead_with_type(led);
    street->led = led;
}

struct civic_street civic_street(struct arena *arena, unsigned spelling,
                                 const char *const keys[CIVIC_KNOWN])
{
    const struct spelling *tables = &spellings[spelling];
    struct civic_street street = {.name = ""};
    bool has_type = false;
    for (size_t i = 0; i < ARRAY_LEN(spoken_order); i++) {
        enum civic_element element = spoken_order[i];
        size_t before = street.count;
        if (keys[element])
            civic_words(arena, tables, civic_letters(arena, tables->digraphs, keys[element]),
                        element == CIVIC_RD, &street.words, &street.count);
        if (element == CIVIC_RD) {
            street.first = before;
            street.end = street.count;
        }
        has_type |= element == CIVIC_STS && street.count == before + 1;
    }
    if (street.end > street.first)
        street.name =
            civic_words_join(arena, street.words + street.first, street.end - street.first);
    if (has_type)
        place_type(arena, &street);
    return street;
}

struct span {
    size_t first, end;
};

/* How many words from `first` on are a type: "Rue", or the "County Road" of "County Road 12". */
static size_t leading_type(const struct civic_street *street, size_t first)
{
    size_t end = first;
    while (end < street->count && (street->words[end].roles & ROLE_BEFORE_NUMBER))
        end++;
    if (end > first && end < street->count && ascii_is_digit(*street->words[end].text.data))
        return end - first;
    return first < street->count && (street->words[first].roles & ROLE_BEFORE);
}

/* The words of RD; and all the words, less a direction and a type at either end. */
static size_t name_spans(const struct civic_street *street, struct span spans[SPANS_MAX])
{
    const struct civic_word *words = street->words;
    size_t firsts[3] = {0}, ends[3] = {street->count}, first_count = 1, end_count = 1, count = 0;
    spans[count++] = (struct span){street->first, street->end};
    size_t direction = street->count > 0 && (words[0].roles & ROLE_DIRECTION);
    size_t type = leading_type(street, direction);
    if (direction > 0)
        firsts[first_count++] = direction;
    if (type > 0)
        firsts[first_count++] = direction + type;
    for (size_t step = 0, end = street->count; step < 2 && end > 0; step++)
        if (words[end - 1].roles & (step == 0 ? ROLE_DIRECTION : ROLE_AFTER))
            ends[end_count++] = --end;
    for (size_t i = 0; i < first_count; i++)
        for (size_t j = 0; j < end_count; j++)
            if (firsts[i] < ends[j] && (firsts[i] != street->first || ends[j] != street->end))
                spans[count++] = (struct span){firsts[i], ends[j]};
    return count;
}

size_t civic_street_names(struct arena *arena, const struct civic_street *street,
                          const char *names[CIVIC_STREET_NAMES])
{
    size_t count = 0;
    for (; street; street = street->led) {
        struct span spans[SPANS_MAX];
        for (size_t i = 0, span_count = name_spans(street, spans); i < span_count; i++)
            names[count++] = i == 0 ? street->name
                                    : civic_words_join(arena, street->words + spans[i].first,
                                                       spans[i].end - spans[i].first);
    }
    return count;
}

static bool span_spells(const struct civic_street *street, struct span span, const char *name)
{
    for (size_t i = span.first; i < span.end; i++) {
        struct str text = street->words[i].text;
        if (i > span.first && civic_word_stands_apart(&street->words[i]) && *name++ != ' ')
            return false;
        if (strncmp(name, text.data, text.len) != 0)
            return false;
        name += text.len;
    }
    return *name == '\0';
}

/* The held word outside `span` that is the asked word `at` and is not yet `paired`; or none. */
static uint64_t pair(const struct civic_street *asked, size_t at, const struct civic_street *held,
                     struct span span, uint64_t paired)
{
    const struct civic_word *word = &asked->words[at];
    for (size_t i = 0; i < held->count && i < PARTS_MAX; i++) {
        /* North Main Street is not Main Street North. A type is the same on either side. */
        bool same_side = (at < asked->first) == (i < span.first);
        if ((i < span.first || i >= span.end) && !(paired >> i & 1) &&
            (same_side || !(word->roles & ROLE_DIRECTION)) &&
            str_equal(word->text, held->words[i].text))
            return UINT64_C(1) << i;
    }
    return 0;
}

static unsigned compare_parts(const struct civic_street *asked, const struct civic_street *held,
                              struct span span)
{
    unsigned parts = CIVIC_SAME_PARTS;
    uint64_t paired = 0;
    for (size_t at = 0; at < asked->count; at++) {
        if (at >= asked->first && at < asked->end)
            continue;
        uint64_t partner = pair(asked, at, held, span, paired);
        paired |= partner;
        parts |= partner ? 0 : CIVIC_MORE_PARTS;
    }
    size_t held_parts = held->count - (span.end - span.first);
    return parts | ((size_t)__builtin_popcountll(paired) < held_parts ? CIVIC_FEWER_PARTS : 0);
}

unsigned civic_street_compare(const struct civic_street *asked, const struct civic_street *held)
{
    unsigned best = CIVIC_OTHER_PARTS;
    for (; held; held = held->led) {
        struct span spans[SPANS_MAX];
        for (size_t i = 0, count = name_spans(held, spans); i < count; i++) {
            unsigned parts = span_spells(held, spans[i], asked->name)
                                 ? compare_parts(asked, held, spans[i])
                                 : best;
            best = parts < best ? parts : best;
        }
    }
    return best;
}
