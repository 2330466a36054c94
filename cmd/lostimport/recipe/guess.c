/* A column is guessed by its name, where its values fit; or by values that are telling enough. */
#include "guess.h"

#include "table/cells.h"

#include <ctype.h>
#include <fnmatch.h>
#include <strings.h>

enum { DISTINCT_MAX = 20000, NAME_MAX_LEN = 64, SAMPLE_MAX = 40 };
enum { BY_VALUES = 1, BY_NAME_ALONE, BY_BOTH, BY_REGISTER };
/* For which layers a rule is. */
enum { POINTS = 1, ROADS = 2, AREAS = 4, ADDRESSES = POINTS | ROADS, ALL = ADDRESSES | AREAS };

static const char DIGITS[] = "0123456789";

/* Patterns are for a name in small letters, without anything but letters and digits. */
static const struct rule {
    int field;
    unsigned layers;
    enum look look;
    const char *patterns;
} RULES[] = {
    {FIELD_URN, AREAS, LOOK_URN, "*"},
    {FIELD_URI, AREAS, LOOK_URI, "*"},
    {FIELD_WKT, ALL, LOOK_WKT, "*"},
    {FIELD_LONGITUDE, POINTS, LOOK_DECIMAL,
     "*lon*|*lng*|ost?(wert)|rechtswert|x?(coord*)|@(point|coord|gps)x|rw|*east*"},
    {FIELD_LATITUDE, POINTS, LOOK_DECIMAL,
     "*lat*|nord?(wert)|hochwert|y?(coord*)|@(point|coord|gps)y|hw|*north*"},
    {FIELD_FROM, ROADS, LOOK_NUMBERED, "*from*|*low*|f@(add|hn)*"},
    {FIELD_TO, ROADS, LOOK_NUMBERED, "to*|*to|*high*|t@(add|hn)*"},
    {CIVIC_HNS, POINTS, LOOK_SHORT,
     "*@(num|nr|no|house)*suf*|*zusatz*|*letter*|*fraction*|rep|suffixe"},
    {CIVIC_HNP, POINTS, LOOK_SHORT, "*@(num|house)*pre*"},
    {CIVIC_PRM, ADDRESSES, LOOK_WORDS, "*pre*mod*"},
    {CIVIC_POM, ADDRESSES, LOOK_WORDS, "*@(pos|suf)*mod*"},
    {CIVIC_PRD, ADDRESSES, LOOK_DIRECTION, "*pre*@(dir*|d)|*dir*pre*|?(st|street)@(dir*|prefix)"},
    {CIVIC_POD, ADDRESSES, LOOK_DIRECTION, "*@(pos|suf)*@(dir*|d)|*dir*@(pos|suf)*|*quad*"},
    {CIVIC_STP, ADDRESSES, LOOK_WORDS, "*pre*@(typ*|t)"},
    {CIVIC_STS, ADDRESSES, LOOK_STREET_TYPE, "*typ*|*suf*|*sfx*"},
    {CIVIC_PCN, ADDRESSES, LOOK_WORDS,
     "*@(post|zip|mail|usps)*@(city|comm|town|name)*|*city*post*"},
    {CIVIC_PC, ADDRESSES, LOOK_POSTCODE,
     "*zip?(5|code*)|*post?(al)@(code|cd|nr|nummer|numero)*|postal|*plz*|codepostal|cp|cap"},
    {CIVIC_HNO, POINTS, LOOK_NUMBERED,
     "*@(house|haus|huis|hus|street|st|add|addr|address|civic)@(num*|no|nr|nbr)|hnr|hn|house|"
     "num?(ber|mer|ero)"},
    {CIVIC_RD, ADDRESSES, LOOK_WORDS,
     "*@(street|st|str|road|rd|strassen|straat)@(name|nam|naam)|street|road|strasse|strae|straat|"
     "rue|vejnavn|ulica|"
     "?(nom)voie"},
    {CIVIC_UNIT, POINTS, LOOK_SHORT, "unit?(n*|id)|apt*|apartment*|suite*"},
    {CIVIC_COUNTRY, ADDRESSES, LOOK_COUNTRY, "country*|land|iso*"},
    {CIVIC_A1, ADDRESSES, LOOK_WORDS,
     "state?(name|abbr*|code)|prov?(ince)|bundesland|kanton|region"},
    {CIVIC_A2, ADDRESSES, LOOK_WORDS, "@(county|cnty)?(name)|parish|?(land)kreis|bezirk"},
    {CIVIC_A3, ADDRESSES, LOOK_WORDS,
     "@(city|town|muni|municipality|gemeinde|gemeente|ort|stadt)?(name)|?(nom)commune|ville|"
     "kommun?"},
    {FIELD_NUMBER, AREAS, LOOK_NUMBERED, "*dial*|*service*n@(o|r|um)*|*notruf*"},
    {FIELD_NAME, AREAS, LOOK_WORDS, "*name*|label|agency|psap"},
    /* Not a row's number, such as FID or OBJECTID, which changes with every export. */
    {FIELD_ID, ALL, LOOK_UNIQUE, "!(f|o|object|ogcf)id|*key|*code|iso"},
};

/* Looks that tell the field under any name. */
static const struct {
    enum look look;
    int field;
} TELLING[] = {{LOOK_US_STATE, CIVIC_A1}, {LOOK_STREET_TYPE, CIVIC_STS}};

/* `words` has a space on either side of each. */
static bool is_among(const char *value, const char *words)
{
    char word[16] = " ";
    size_t len = strcspn(value, ".");
    if (len + sizeof("  ") > sizeof(word) || strchr(value, ' '))
        return false;
    memcpy(word + 1, value, len);
    memcpy(word + 1 + len, " ", sizeof(" "));
    return strcasestr(words, word);
}

static bool has_look(const char *value, enum look look)
{
    size_t len = strlen(value), digits = strspn(value, DIGITS);
    double number;
    switch (look) {
    case LOOK_WORDS:
        /* Neither a number, nor a time or a code. */
        return !cell_coordinate(value, &number) && strspn(value, "0123456789-+:./ TZ") < len;
    case LOOK_NUMBERED:
        return digits > 0 && digits <= 6;
    case LOOK_SHORT:
        return len <= 10;
    case LOOK_POSTCODE:
        return len >= 3 && len <= 10 && strpbrk(value, DIGITS);
    case LOOK_ZIP:
        return digits == 5 && (len == 5 || len == 10);
    case LOOK_US_STATE:
        return is_among(value, " AL AK AZ AR CA CO CT DE DC FL GA HI ID IL IN IA KS KY LA ME MD MA "
                               "MI MN MS MO MT NE NV NH NJ NM NY NC ND OH OK OR PA RI SC SD TN TX "
                               "UT VT VA WA WV WI WY ");
    case LOOK_COUNTRY:
        return len == 2 && isalpha((unsigned char)value[0]) && isalpha((unsigned char)value[1]);
    case LOOK_DIRECTION:
        return is_among(value, " N S E W NE NW SE SW North South East West Northeast Northwest "
                               "Southeast Southwest ");
    case LOOK_STREET_TYPE:
        return is_among(value, " Rd Road St Street Ave Av Avenue Dr Drive Ln Lane Ct Court Way Cir "
                               "Circle Pl Place Blvd Boulevard Ter Terrace Trl Trail Pkwy Hwy ");
    case LOOK_DECIMAL:
        return cell_coordinate(value, &number) && (strpbrk(value, ".,") || len >= 5);
    case LOOK_URI:
        return strncasecmp(value, "sip:", 4) == 0 || strncasecmp(value, "sips:", 5) == 0 ||
               strncasecmp(value, "tel:", 4) == 0;
    case LOOK_URN:
        return strncasecmp(value, "urn:", 4) == 0 && strcasestr(value, ":service:");
    case LOOK_WKT:
        return strchr(value, '(') &&
               (strncasecmp(value, "POINT", 5) == 0 || has_look(value, LOOK_WKT_POLYGON));
    case LOOK_WKT_POLYGON:
        return strncasecmp(value, "POLYGON", 7) == 0 || strncasecmp(value, "MULTIPOLYGON", 12) == 0;
    case LOOK_DEGREES:
        return cell_coordinate(value, &number) && number >= -360 && number <= 360;
    default:
        return true;
    }
}

void profile_add(struct profile *profile, struct arena *arena, const char *cell)
{
    struct arena scratch = {0};
    const char *value = cell_clean(&scratch, cell);
    profile->rows++;
    profile->filled += value != NULL;
    for (enum look look = 0; value && look < LOOKS; look++)
        profile->looks[look] += has_look(value, look);
    if (value && pair_map_get(&profile->seen, value, "")) {
        profile->repeats++;
    } else if (value && profile->distinct < DISTINCT_MAX && strlen(value) <= UINT8_MAX) {
        const char *copy = arena_strdup(arena, value);
        if (copy && pair_map_put(&profile->seen, copy, "", profile) &&
            profile->distinct++ < PROFILE_SAMPLES)
            profile->samples[profile->distinct - 1] =
                strlen(copy) <= SAMPLE_MAX ? copy : "(a long text)";
    }
    arena_free(&scratch);
}

bool profile_looks(const struct profile *profile, enum look look)
{
    /* Real identifiers have a few slips, which --check finds. */
    if (look == LOOK_UNIQUE)
        return 100 * (profile->filled - profile->repeats) >= 99 * profile->rows;
    return profile->filled > 0 && 5 * profile->looks[look] >= 4 * profile->filled;
}

static bool matches(const char *patterns, const char *name)
{
    char pattern[256];
    (void)snprintf(pattern, sizeof(pattern), "@(%s)", patterns);
    return fnmatch(pattern, name, FNM_EXTMATCH) == 0;
}

/* Takes "left" or "L" off either end of a road's column. */
static enum side take_side(char *name)
{
    static const char *const words[] = {"left", "right", "l", "r"};
    size_t len = strlen(name);
    for (size_t i = 0; i < ARRAY_LEN(words); i++) {
        size_t size = strlen(words[i]);
        if (len > size && strncmp(name, words[i], size) == 0)
            memmove(name, name + size, len - size + 1);
        else if (len > size && strcmp(name + len - size, words[i]) == 0)
            name[len - size] = '\0';
        else
            continue;
        return i % 2 == 0 ? SIDE_LEFT : SIDE_RIGHT;
    }
    return SIDE_BOTH;
}

static struct guess guess_by_name(const struct profile *profile, const char *name, unsigned layers,
                                  enum side side)
{
    for (const struct rule *rule = RULES; rule < RULES + ARRAY_LEN(RULES); rule++) {
        bool fits_side =
            side == SIDE_BOTH ? rule->field < FIELD_FROM : field_has_sides(rule->field);
        if (!(rule->layers & layers) || !fits_side || !matches(rule->patterns, name))
            continue;
        if (profile_looks(profile, rule->look))
            return strcmp(rule->patterns, "*") == 0
                       ? (struct guess){rule->field, side, BY_BOTH, "its values"}
                       : (struct guess){rule->field, side, BY_BOTH, "its name and its values"};
        if (profile->filled == 0 && rule->field < CIVIC_KNOWN)
            return (struct guess){rule->field, side, BY_NAME_ALONE, "its name alone"};
    }
    return (struct guess){0};
}

static void plain_name(const struct profile *profile, char name[NAME_MAX_LEN])
{
    size_t len = 0;
    for (const char *c = profile->name; *c && len + 1 < NAME_MAX_LEN; c++)
        if (isalnum((unsigned char)*c))
            name[len++] = (char)tolower((unsigned char)*c);
    name[len] = '\0';
}

struct guess guess_by_register(const struct profile *profile, const struct national_register *known)
{
    char name[NAME_MAX_LEN];
    plain_name(profile, name);
    for (int field = 0; field < FIELDS; field++) {
        const struct rule *rule = RULES;
        while (rule < RULES + ARRAY_LEN(RULES) && rule->field != field)
            rule++;
        enum look look = rule < RULES + ARRAY_LEN(RULES) ? rule->look : LOOK_WORDS;
        if (known->columns[field] && matches(known->columns[field], name) &&
            (profile->filled == 0 || profile_looks(profile, look)))
            return (struct guess){field, SIDE_BOTH, BY_REGISTER + (profile->filled > 0),
                                  "the national register's columns"};
    }
    return (struct guess){0};
}

struct guess guess_field(const struct profile *profile, enum shape_kind shapes)
{
    unsigned layers = shapes == SHAPE_POLYGONS ? AREAS : shapes == SHAPE_LINES ? ROADS : POINTS;
    char name[NAME_MAX_LEN];
    plain_name(profile, name);
    struct guess guess = guess_by_name(profile, name, layers, SIDE_BOTH);
    enum side side = layers == ROADS ? take_side(name) : SIDE_BOTH;
    struct guess sided = side != SIDE_BOTH ? guess_by_name(profile, name, layers, side) : guess;
    if (sided.weight > 0)
        guess = sided;
    for (size_t i = 0; guess.weight == 0 && layers != AREAS && i < ARRAY_LEN(TELLING); i++)
        if (profile_looks(profile, TELLING[i].look))
            guess = (struct guess){TELLING[i].field, SIDE_BOTH, BY_VALUES, "its values"};
    return guess;
}
